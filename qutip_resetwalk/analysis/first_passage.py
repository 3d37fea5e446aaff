"""The time until the walker is detected on a target."""

import time
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import qutip

from ..model import checks
from ..model.arguments import snapshot
from ..model.detectors import Detector
from ..model.distributions import unwrapped, wrapped
from ..model.search import advice_for, make_search, whole_steps
from ..model.walk import Walk, network_of
from ..numerics.core.discrete import DiscreteSearch
from ..numerics.linalg.arrays import Array
from ..numerics.questions import passage
from ..numerics.renewal.curves import Curve, curve
from ..numerics.resolvent.select import ALIASES
from ..solvers.results import Result, stats

_METHODS = (
    "auto",
    "sparse",
    "polynomial",
    "passes",
    "dense",
    "schur",
    "direct",
    "exponential",
    "renewal",
)


@dataclass(frozen=True, eq=False)
class FirstPassageResult(Result):
    """The statistics of the time of first detection.

    Attributes
    ----------
    probability : float
        The chance of ever being detected; exactly 1 where that is certain. With a
        ``loss`` it is the efficiency of transport.
    mean, variance : float
        Of the detection time; infinite where detection is not certain.
    conditional_mean : float
        The mean over the walkers that are detected; NaN if there are none. With a
        ``loss`` it is the transfer time.
    stats : dict
        ``method``, ``residual``, ``time``, and ``error``: an estimate from above of the
        relative error of ``mean``, or of ``probability`` where the mean is infinite.
        Above 1e-6 the search is refused.

    Examples
    --------
    On a ring, half of a walker that starts beside the target is in a dark state:

    >>> walk = rw.ResetWalk(nx.cycle_graph(6), reset_state=1)
    >>> passage = rw.first_passage(walk, 0, detector=rw.Sink(1))
    >>> round(passage.probability, 9), passage.mean
    (0.5, inf)
    """

    probability: float
    mean: float
    conditional_mean: float
    variance: float
    _question: dict[str, Any] = field(repr=False)

    @property
    def _arguments(self) -> dict[str, Any]:
        """Those of :func:`first_passage`. The oldest stored results have no loss."""
        dead_time = unwrapped(self._question["dead_time"])
        return {"loss": 0.0, **self._question, "dead_time": dead_time}

    @cached_property
    def _ends(self) -> tuple[dict[Hashable, float], float]:
        """Set by :func:`first_passage`; a stored result may have to work them out."""
        return first_passage(self.walk, **self._arguments)._ends

    @property
    def by_target(self) -> dict[Hashable, float]:
        """The chance of detection at each target node; they sum to ``probability``.

        For a ket or a projector, it is where the detected walker would be found.
        """
        return dict(self._ends[0])

    @property
    def mean_resets(self) -> float:
        """The mean number of resets before the walker is detected or lost."""
        return self._ends[1]

    def survival(self, tlist: Any) -> Array:
        """The probability of no detection up to and including each time.

        A lost walker counts as undetected, so it falls to ``1 − probability``.

        Parameters
        ----------
        tlist : array_like
            Times in any order, counted from the start of the walk at time 0.

        Examples
        --------
        >>> walk = rw.ResetWalk(nx.path_graph(2), epsilon=1, reset_state=0)
        >>> rw.first_passage(walk, 1).survival([0, 1, 2]).round(4)
        array([1.    , 0.3679, 0.1353])
        """
        return self._curve("survival", tlist)

    def density(self, tlist: Any) -> Array:
        """The probability density of the time of first detection.

        Under ``Stroboscopic``, or probes of a discrete law, it is no density but the
        probability of detection at each probe, and 0 at other times. That needs resets
        at discrete times too, or none. For a ``DiscreteWalk`` it is the probability of
        detection at each step.

        Parameters
        ----------
        tlist : array_like
            As for :meth:`survival`.

        Examples
        --------
        >>> walk = rw.ResetWalk(nx.path_graph(3), epsilon=1, reset_state=0)
        >>> rw.first_passage(walk, 2).density([0, 1, 2]).round(4)
        array([0.    , 0.1997, 0.1852])
        """
        return self._curve("density", tlist)

    def occupation(self, tlist: Any) -> Array:
        """The occupation by walkers that are not yet detected or lost, shape (T, N).

        It is not normalised. During a dead time, a walker waits in the state that the
        reset has left.

        Parameters
        ----------
        tlist : array_like
            As for :meth:`survival`.

        Examples
        --------
        >>> walk = rw.ResetWalk(nx.path_graph(2), epsilon=1, reset_state=0)
        >>> rw.first_passage(walk, 1).occupation([1]).round(4)
        array([[0.3679, 0.    ]])
        """
        return self._curve("occupation", tlist)

    def _curve(self, name: Curve, tlist: Any) -> Array:
        times = checks.axis("tlist", checks.vector("tlist", tlist))
        question = make_search(self.walk, **self._arguments)
        dead_time, process = question.dead_time, question.process
        if process.resets and (dead_time.varies or (dead_time and process.free.tick)):
            kind = (
                "a dead_time that varies"
                if dead_time.varies
                else "a dead_time in steps"
            )
            raise ValueError(
                f"the curves in time are not offered with {kind}; the probability and "
                "the moments are. sample_first_passage draws the times of detection."
            )
        if question.process.free.tick:
            times = whole_steps(times)
        return curve(question, name, times)


def first_passage(
    walk: Walk,
    target: Any,
    *,
    detector: Detector | None = None,
    dead_time: Any = 0.0,
    loss: Any = 0.0,
    method: str = "auto",
) -> FirstPassageResult:
    r"""The time until the walker is first detected on a target.

    .. math:: \langle T \rangle = \frac{\int_0^\infty \Psi(t) S(t) \, dt}
              {\Pr(\text{detected before the first reset})}

    This is the mean from the reset state. Ψ is the probability of no reset and S that
    of no detection without resets. For Poisson resets, or none, the integrals are
    linear solves. A ``reset_channel`` carries the state from one such round to the
    next, and the rounds are then summed as a Markov chain on density matrices.

    Parameters
    ----------
    walk : ResetWalk or DiscreteWalk
        The walk, which starts in its initial state; a ``waiting_time`` is allowed. A
        ``DiscreteWalk`` is probed after each step, and all its times are numbers of
        steps. It takes no ``detector`` or ``loss``.
    target : node, set or list of nodes, or Qobj
        Where the detector is: nodes, a ket or a projector.
    detector : Absorbing, Sink, Stroboscopic or RandomProbe
        It may be omitted for a classical walk, for ``Absorbing()``.
    dead_time : float, scipy.stats distribution, mapping or array_like
        The time that each reset takes, during which nothing is detected or lost: one
        time, a law from which each is drawn, or the time of return from each node on
        which a reset may find the walker (0 for a node that a mapping leaves out). In
        steps these are whole numbers. The curves in time need one time, and
        continuous time.
    loss : float, array_like or mapping
        The rate at which the walker is lost: one number, or one for each node.
    method : str
        ``"auto"``, or a route that ``stats["method"]`` can name: ``"sparse"``,
        ``"polynomial"``, ``"passes"``, ``"dense"``, ``"schur"``, ``"direct"``,
        ``"exponential"`` or ``"renewal"``; for a ``DiscreteWalk`` also ``"steps"``.

    Returns
    -------
    FirstPassageResult
        With ``.probability``, ``.mean``, ``.conditional_mean``, ``.variance``,
        ``.by_target`` and ``.mean_resets``, and at given times ``.survival``,
        ``.density`` and ``.occupation``.

    Examples
    --------
    >>> ring = nx.cycle_graph(20)
    >>> walk = rw.ResetWalk(ring, epsilon=1, reset_rate=0.1, reset_state=0)
    >>> print(f"{rw.first_passage(walk, 3).mean:.3f}")
    27.767
    """
    started = time.perf_counter()
    question = make_search(walk, target, detector, dead_time, loss)
    is_discrete, places = (
        isinstance(question, DiscreteSearch),
        question.detector.targets,
    )
    if isinstance(question, DiscreteSearch):
        places = question.process.sites[places]
    # Several targets of a coined walk are arcs of one node.
    places, node_of = np.unique(places, return_inverse=True)
    targets = [network_of(walk).label(index) for index in places]
    asked = {
        "target": target.copy() if isinstance(target, qutip.Qobj) else targets,
        "detector": detector,
        "dead_time": wrapped(snapshot(dead_time)),
        "loss": snapshot(loss),
    }
    method = checks.choice("method", method, _METHODS + ("steps",) * is_discrete)
    with advice_for(walk):
        solved = passage.first_passage(question, method)
    found, names = solved.moments, {name: alias for alias, name in ALIASES.items()}
    method = names.get(solved.method, solved.method)
    result = FirstPassageResult(
        walk,
        stats(started, method, solved.residual, error=float(found.error)),
        found.probability,
        found.mean,
        found.conditional_mean,
        found.variance,
        asked,
    )
    by_target = dict(
        zip(targets, np.bincount(node_of, found.exits).tolist(), strict=True)
    )
    result.__dict__["_ends"] = by_target, found.resets
    return result
