"""The arguments that say when resets come, and which states they prepare."""

from functools import partial

from ..numerics.core.process import Resets
from ..numerics.core.state import State
from .arguments import Arguments
from .checks import shown
from .network import Network
from .states import make_reset_map, make_state
from .waiting import make_law


def make_resets(
    arguments: Arguments, network: Network, rate: str = "reset_rate"
) -> Resets:
    """The resets of ``waiting_time``, ``reset_state``, ``reset_map`` and the ``rate``.

    ``rate`` is the name of the argument that holds the rates of the nodes.
    """
    sigma = named_state(arguments, "reset_state", network)
    rates = network.rates(arguments[rate], rate)
    law = arguments.part(lambda w: None if w is None else make_law(w), "waiting_time")
    labels, origins, states = arguments.part(
        lambda mapping, _: make_reset_map(mapping, sigma, network),
        "reset_map",
        "reset_state",
    )
    if law is not None and rates.any():
        raise ValueError(
            f"waiting_time takes the place of {rate}, which must then be 0, not "
            f"{shown(arguments[rate])}"
        )
    return Resets(rates, law, labels, origins, states)


def named_state(arguments: Arguments, name: str, network: Network) -> State:
    """The state that the argument ``name`` describes."""
    state: State = arguments.part(partial(make_state, name, network=network), name)
    return state


def initial_state(arguments: Arguments, network: Network) -> State:
    """The state at the start, which is the reset state unless another is given."""
    name = "reset_state" if arguments["initial_state"] is None else "initial_state"
    return named_state(arguments, name, network)
