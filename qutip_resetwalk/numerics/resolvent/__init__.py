"""``X = (s − L)⁻¹ σ``: one protocol, a file for each method, and their selection."""
