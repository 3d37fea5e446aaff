"""What a refusal suggests instead, which depends on the call that the user made."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Advice:
    """The call to make where ``memory`` is short, and where a ``time`` is too late."""

    memory: str
    time: str


EVOLUTION = Advice(
    "Use sample(walk, tlist, ntraj=...) for the occupations",
    "Use earlier times, or stationary(walk) for the long-time average",
)
STATIONARY = Advice(
    "Use sample_stationary(walk, ntraj=...)", "Use more frequent resets"
)
SEARCH = Advice("Use sample_first_passage", "Use sample_first_passage")
