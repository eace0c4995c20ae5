"""The designs, and the strategies for pending outcomes."""
