"""Figures, the HTML report and exported tables."""
