"""A real trial: patient tables, the next dose, pathways and the forecast."""
