"""What ``mesolve`` and ``mcsolve`` hand to QuTiP: its keywords, in units that suit it.

QuTiP's first steps, its search for jumps and its tests for zero have absolute
thresholds. So it runs on a clock that starts at 0 and ticks at the fastest rate, and
the caller sees only their own.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import qutip

from ..model import checks
from ..model.dims import described, dimensions, flat, goes_with, superoperator_dims
from ..model.drive import Drive, Timetable, survey
from ..model.hamiltonians import HERMITIAN, to_sparse
from ..model.operators import as_qobj, with_dims
from ..model.settings import exactly
from ..model.varying import Varying, feedback_names
from ..model.walk import ResetWalk, dims_of, lindblad_process, pulses_of
from ..numerics.errors import ConvergenceError
from ..numerics.limits import require_memory
from ..numerics.linalg.arrays import Array, squared
from ..numerics.propagate.driven import explained
from ..numerics.reference.modes import USE_STATIONARY

_MANY_STEPS = 2**31 - 1
# More steps than these would take many minutes even on two states.
_MOST_STEPS = 1e8
# QuTiP's thresholds do no harm within this factor of 1.
_ORDINARY = 100.0
# The power of time in the unit of each of QuTiP's options.
_POWERS = {
    "first_step": 1,
    "min_step": 1,
    "max_step": 1,
    "norm_t_tol": 1,
    "mc_corr_eps": -0.5,
}


def populations(t: float, state: qutip.Qobj) -> Array:
    """The occupation of every node, as one of QuTiP's ``e_ops``."""
    return squared(state.full()[:, 0]) if state.isket else state.diag().real


def unit_for(scale: float) -> float:
    """The rate that QuTiP is to see as 1."""
    return 1.0 if 1 / _ORDINARY <= scale <= _ORDINARY else scale


def pop_c_ops(keywords: dict[str, Any]) -> list[Any]:
    """Take from ``keywords`` the collapse operators that the caller adds."""
    added = keywords.pop("c_ops", None)
    if added is None:
        return []
    return list(added) if isinstance(added, list | tuple) else [added]


@dataclass(frozen=True)
class _Coefficient:
    """A coefficient, or a function that returns an operator, on QuTiP's clock."""

    function: Any
    start: float
    unit: float

    def __call__(self, t: float, **args: Any) -> Any:
        return self.function(self.start + t / self.unit, args or None)


@dataclass(frozen=True)
class _Callback:
    """One of ``e_ops``, called with the caller's own output times."""

    function: Any
    times: dict[float, float]

    def __call__(self, t: float, state: qutip.Qobj) -> Any:
        own = self.times.get(t)
        if own is None:  # An integrator may stop a rounding error away.
            own = self.times[min(self.times, key=lambda known: abs(known - t))]
        return getattr(self.function, "expect", self.function)(own, state)


class Handover:
    """One run of a solver of QuTiP's.

    ``times``, ``keywords``, ``options`` and what :meth:`scaled` returns are in QuTiP's
    units; ``added``, the caller's collapse operators, is in theirs. ``atol`` is the
    solver's default tolerance.
    """

    def __init__(
        self,
        name: str,
        walk: ResetWalk,
        tlist: Any,
        keywords: dict[str, Any],
        atol: float,
    ) -> None:
        self.process = lindblad_process(walk, name, driven=True)
        self._own_times = times = checks.times(tlist)
        self._dims, self._args = dims_of(walk), keywords.get("args")
        with exactly():
            self.added = [
                self._on_space(
                    f"c_ops[{k}]", qutip.QobjEvo(c, args=self._args, tlist=times)
                )
                for k, c in enumerate(pop_c_ops(keywords))
            ]
        scale = self._scale()
        self.unit = unit_for(scale)
        self._start = times[0] if abs(times[0]) * scale > _ORDINARY else 0.0
        if not self._is_own_clock:
            self._refuse_feedback(name, scale)
        self.times = (times - self._start) * self.unit
        # A step that underflows makes QuTiP's default integrator return zeros or NaN.
        self.times[abs(self.times) < 1e-200] = 0
        self._given = dict(keywords.pop("options", None) or {})
        self.options = dict(self._given)
        for key, power in _POWERS.items():
            if self.options.get(key):
                self.options[key] *= self.unit**power
        self.takes_steps = self.options.get("method") not in {"diag", "krylov"}
        if self.takes_steps:
            self.options.setdefault("nsteps", _MANY_STEPS)
            if self._varying:
                self._follow_drive(walk, atol)
        e_ops = keywords.get("e_ops")
        if e_ops is None:
            e_ops = {"occupation": populations}
            self.options.setdefault("store_states", True)
        elif isinstance(e_ops, list | tuple):
            e_ops = dict(enumerate(e_ops))
        elif not isinstance(e_ops, Mapping):
            e_ops = {0: e_ops}
        e_ops = {key: self._e_op(f"e_ops[{key!r}]", op) for key, op in e_ops.items()}
        self.keywords = {**keywords, "e_ops": e_ops}

    @property
    def _is_own_clock(self) -> bool:
        return self.unit == 1 and not self._start

    @cached_property
    def _varying(self) -> list[Varying]:
        """The walk's and the caller's operators that depend on time, with ``args``."""
        drive = self.process.free.drive
        own = drive.varying if isinstance(drive, Drive) else []
        given = [(each.name, each.given, each.is_jump) for each in own]
        given += [("c_ops", c, True) for c in self.added if not c.isconstant]
        with exactly():
            return [
                Varying(name, qutip.QobjEvo(op, args=self._args), is_jump=is_jump)
                for name, op, is_jump in given
            ]

    def _refuse_feedback(self, solver: str, scale: float) -> None:
        """Feedback arguments would be lost in moving an operator to another clock."""
        for each in self._varying:
            for argument in feedback_names(each.given):
                raise ValueError(
                    f"{each.name} has the feedback argument {argument!r}, which "
                    f"{solver} follows only in units that suit QuTiP: the fastest "
                    f"rate, now {scale:.3g}, must lie between {1 / _ORDINARY:g} and "
                    f"{_ORDINARY:g}, and |tlist[0]| times that rate below "
                    f"{_ORDINARY:g}. Change the units, or call qutip.{solver} on "
                    "walk.H, walk.state0 and walk.c_ops."
                )

    def _scale(self) -> float:
        """The fastest rate or frequency, the caller's operators included."""
        generator, times = self.process.generator, self._own_times
        moments = np.linspace(times[0], times[-1], 8)
        frozen = [generator.at(t) for t in moments] if generator.drive else [generator]
        rates = [max(each.frequency, each.decay_bounds[1]) for each in frozen]
        with exactly():
            rates += [
                abs(to_sparse(c(t))).max() ** (1 if c.issuper else 2)
                for c in self.added
                for t in (moments[:1] if c.isconstant else moments)
            ]
        span = times[-1] - times[0]
        return float(max(rates) or (1 / max(span, 1e-300) if span else 1.0))

    def _follow_drive(self, walk: ResetWalk, atol: float) -> None:
        """Set options with which QuTiP neither skips a pulse nor stalls at a jump."""
        times = self._own_times
        found = survey(self._varying, Timetable(pulses_of(walk), start=times[0]), times)
        # No step is shorter than the rounding of the time, so the step across a jump
        # errs by that times its height. QuTiP would try for ever to do better.
        heights = np.abs(np.diff(found.values, axis=0)).sum(axis=1)
        errors = heights * np.spacing(np.abs(found.grid[1:] - self._start))
        if (attainable := 4 * errors.max(initial=0)) > atol:
            self.options.setdefault("atol", attainable)
        if "max_step" in self.options:
            return
        with explained():
            length = found.resolved.narrowest
        if 2 * (times[-1] - times[0]) > _MOST_STEPS * length:
            raise ConvergenceError(
                f"the drive has a pulse of length {length:.2g}, and QuTiP sees it only "
                f"with steps that short: more than {_MOST_STEPS:.0e} over this tlist. "
                "evolve takes short steps only where they are needed."
            )
        if length < np.inf:
            self.options["max_step"] = length / 2 * self.unit

    def _on_space(self, name: str, given: Any) -> Any:
        """An operator with the walk's dims; a flat one goes with any other space."""
        size, space, own = self.process.size, self._dims, dimensions(given)
        if given.issuper:
            wanted = superoperator_dims(space)
            if own == wanted:
                return given
            if own == superoperator_dims(flat(size)):
                return given.linear_map(lambda op: qutip.Qobj(op.data, dims=wanted))
        elif own[0] == own[1] and goes_with(own[0], space):
            return with_dims(given, space)
        raise ValueError(
            f"{name} must have the shape {(size, size)} and the dims "
            f"{described(space)} on both sides, not {given.shape} and {given.dims}"
        )

    def _e_op(self, name: str, given: Any) -> Any:
        if not callable(given):
            raise TypeError(
                f"{name} must be a Qobj, a QobjEvo or a function of (t, state), not "
                f"{checks.shown(given)}"
            )
        if isinstance(given, qutip.Qobj | qutip.QobjEvo):
            if given.issuper:
                raise ValueError(f"{name} must be an operator, not a superoperator")
            with exactly():
                given = self._on_space(name, given)
        if isinstance(given, qutip.Qobj):
            matrix = to_sparse(given)
            skew = abs(matrix - matrix.conj().T).max()
            hermitian = bool(skew <= HERMITIAN * abs(matrix).max())
            return as_qobj(given.data, self._dims, hermitian=hermitian)
        if self._is_own_clock or given is populations:
            return given
        return _Callback(given, dict(zip(self.times, self._own_times, strict=True)))

    def scaled(self, given: Any, power: float) -> Any:
        """An operator whose unit is that power of a rate; call it ``exactly()``."""
        if self._is_own_clock:
            return given
        factor = self.unit**-power
        if isinstance(given, qutip.Qobj):
            return factor * given
        terms = given.to_list()
        if all(isinstance(t, qutip.Qobj) or callable(t[1]) for t in terms):
            terms = [
                term
                if isinstance(term, qutip.Qobj)
                else [term[0], _Coefficient(term[1], self._start, self.unit)]
                for term in terms
            ]
        else:
            terms = _Coefficient(given, self._start, self.unit)
        return factor * qutip.QobjEvo(terms, args=self._args)

    def require_memory(self, solver: float, states: int) -> None:
        """Refuse a run if the bytes of its ``solver`` and its states would not fit."""
        size = self.process.size
        stored = states * len(self.times) if self.options.get("store_states") else 0
        need = solver + 16.0 * size**2 * stored
        require_memory(need, f"QuTiP's solver on {size} nodes", USE_STATIONARY)

    def restored(self, result: Any) -> Any:
        """QuTiP's result, put back on the caller's clock."""
        runs = [
            *getattr(result, "trajectories", []),
            *getattr(result, "deterministic_trajectories", []),
        ]
        for each in result, *runs:
            if each.times is not None:
                each.times = self._own_times.tolist()
            each.options.update(self._given)
        # A trajectory that is kept shares its list of jumps with the result.
        for jumps in getattr(result, "collapse", []):
            jumps[:] = [(self._start + t / self.unit, which) for t, which in jumps]
        return result
