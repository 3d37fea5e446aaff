"""One public solver a file: check the arguments, pick the method, wrap the result."""
