"""One trial, as SimPy processes."""
