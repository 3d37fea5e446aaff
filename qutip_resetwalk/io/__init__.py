"""Graph files, as people really save them."""
