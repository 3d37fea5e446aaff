"""Arrays in, arrays out. Nothing here imports QuTiP or networkx."""
