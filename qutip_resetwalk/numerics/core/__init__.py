"""The model as numbers, and its structure: ``dρ/dt = L ρ``, with ``L = L₀ + J``."""
