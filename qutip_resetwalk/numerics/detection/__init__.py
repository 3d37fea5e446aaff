"""First detection of the walker on a set of target nodes."""
