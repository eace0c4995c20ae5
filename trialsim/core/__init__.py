"""The vocabulary: protocol, snapshot, decisions and the design interface."""
