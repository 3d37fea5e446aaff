"""The arguments that say when resets come, and what they do."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..numerics.core.process import Resets
from ..numerics.core.state import State
from ..numerics.linalg.arrays import Sparse
from .arguments import Arguments
from .channels import kraus_operators
from .checks import shown
from .jumps import recognise
from .network import Network
from .states import make_reset_map, make_state
from .waiting import make_law


def make_resets(
    arguments: Arguments, network: Network, rate: str = "reset_rate"
) -> Resets:
    """The resets of ``waiting_time``, ``reset_state``, ``reset_map`` and the ``rate``.

    ``rate`` is the name of the argument that holds the rates of the nodes. A
    ``reset_channel`` takes the place of the states.
    """
    rates = network.rates(arguments[rate], rate)
    law = arguments.part(lambda w: None if w is None else make_law(w), "waiting_time")
    if law is not None and rates.any():
        raise ValueError(
            f"waiting_time takes the place of {rate}, which must then be 0, not "
            f"{shown(arguments[rate])}"
        )
    if arguments.given.get("reset_channel") is not None:
        kraus, split = arguments.part(partial(_channel, len(network)), "reset_channel")
        _require_channel_alone(arguments)
        if np.ptp(rates):
            raise ValueError(
                f"{rate} must be the same on all nodes with a reset_channel, which "
                f"does not look where the walker is, not {shown(arguments[rate])}"
            )
        resets = Resets.by_channel(rates, law, kraus)
        return replace(resets, split=split) if rates.any() else resets
    sigma = named_state(arguments, "reset_state", network)
    labels, origins, states = arguments.part(
        lambda mapping, _: make_reset_map(mapping, sigma, network),
        "reset_map",
        "reset_state",
    )
    return Resets(rates, law, labels, origins, states)


def _channel(size: int, given: Any) -> tuple[tuple[Sparse, ...], Any]:
    """The Kraus operators, and the same as :func:`.recognise` splits them."""
    kraus = kraus_operators("reset_channel", given, size)
    return kraus, recognise(kraus, size)


def _require_channel_alone(arguments: Arguments) -> None:
    for name in "reset_state", "reset_map":
        if arguments[name] is not None:
            raise ValueError(
                f"reset_channel takes the place of {name}, which must then be None, "
                f"not {shown(arguments[name])}"
            )
    if arguments["initial_state"] is None:
        raise ValueError(
            "initial_state must be given with a reset_channel, as there is no reset "
            "state to start from, but it is None"
        )


def named_state(arguments: Arguments, name: str, network: Network) -> State:
    """The state that the argument ``name`` describes."""
    state: State = arguments.part(partial(make_state, name, network=network), name)
    return state


def initial_state(arguments: Arguments, network: Network) -> State:
    """The state at the start, which is the reset state unless another is given."""
    name = "reset_state" if arguments["initial_state"] is None else "initial_state"
    return named_state(arguments, name, network)
