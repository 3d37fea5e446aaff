"""The no-jump resolvent ``(s − L₀)⁻¹``: one protocol, and a file for each method."""
