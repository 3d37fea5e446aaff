"""Independent checks, which solve the model again by other mathematics."""
