"""Speed measurements, and comparisons with published results."""
