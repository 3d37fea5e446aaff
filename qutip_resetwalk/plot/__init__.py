"""Pictures of results. Each function takes ``ax=`` and returns ``(fig, ax)``."""

from .animation import animate
from .curves import by_degree, degree_distribution, distance
from .graph import network
from .in_time import evolution, trajectory
from .maps import spectrum, sweep_map
from .pairs import passage_times
from .search import density, design, ranking, reset_landscape, survival

__all__ = [
    "animate",
    "by_degree",
    "degree_distribution",
    "density",
    "design",
    "distance",
    "evolution",
    "network",
    "passage_times",
    "ranking",
    "reset_landscape",
    "spectrum",
    "survival",
    "sweep_map",
    "trajectory",
]
