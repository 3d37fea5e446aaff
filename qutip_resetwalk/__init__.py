"""Classical, quantum and hybrid walks with stochastic resetting on networks.

The names in ``__all__`` are the public interface; the subpackages are not.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

# Each name is imported on first use, because importing QuTiP imports pyplot.
_MODULES = {
    "analysis.centrality": ["centrality"],
    "analysis.counting": ["CountingResult", "counting"],
    "analysis.crosscheck": ["crosscheck"],
    "analysis.design": ["DesignResult", "design_reset"],
    "analysis.first_passage": ["FirstPassageResult", "first_passage"],
    "analysis.gradient": ["GradientResult", "gradient"],
    "analysis.observables": [
        "coherence",
        "edge_currents",
        "inverse_participation_ratio",
        "mean_squared_distance",
        "occupation",
        "purity",
    ],
    "analysis.sweep_first_passage": ["FirstPassageSweepResult", "sweep_first_passage"],
    "analysis.optimal_reset": ["OptimalResetResult", "optimal_reset"],
    "analysis.passage_times": ["PassageTimesResult", "passage_times"],
    "analysis.proximity": ["ProximityResult", "proximity"],
    "analysis.report": ["CrosscheckResult"],
    "analysis.sweep": ["SweepResult", "classical_quantum_distance", "sweep"],
    "io.read": ["read_graph"],
    "model.channels": ["partial_reset"],
    "model.detectors": ["Absorbing", "RandomProbe", "Sink", "Stroboscopic"],
    "model.discrete": ["DiscreteWalk"],
    "model.walk": ["ResetWalk", "global_walk"],
    "numerics.errors": ["ConvergenceError", "TooLargeError"],
    "numerics.limits": ["limits"],
    "solvers.estimate_stationary": ["StationaryEstimateResult", "estimate_stationary"],
    "solvers.evolve": ["EvolutionResult", "evolve"],
    "solvers.mcsolve": ["mcsolve"],
    "solvers.mesolve": ["mesolve"],
    "solvers.sample": ["History", "SampleResult", "sample"],
    "solvers.sample_first_passage": [
        "FirstPassageSampleResult",
        "sample_first_passage",
    ],
    "solvers.sample_stationary": ["StationarySampleResult", "sample_stationary"],
    "solvers.spectrum": ["SpectrumResult", "spectrum"],
    "solvers.stationary": ["StationaryResult", "stationary"],
    "solvers.steadystate": ["steadystate"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

if TYPE_CHECKING:
    from . import plot as plot
    from .analysis.centrality import centrality as centrality
    from .analysis.counting import CountingResult as CountingResult
    from .analysis.counting import counting as counting
    from .analysis.crosscheck import crosscheck as crosscheck
    from .analysis.design import DesignResult as DesignResult
    from .analysis.design import design_reset as design_reset
    from .analysis.first_passage import FirstPassageResult as FirstPassageResult
    from .analysis.first_passage import first_passage as first_passage
    from .analysis.gradient import GradientResult as GradientResult
    from .analysis.gradient import gradient as gradient
    from .analysis.observables import coherence as coherence
    from .analysis.observables import edge_currents as edge_currents
    from .analysis.observables import (
        inverse_participation_ratio as inverse_participation_ratio,
    )
    from .analysis.observables import mean_squared_distance as mean_squared_distance
    from .analysis.observables import occupation as occupation
    from .analysis.observables import purity as purity
    from .analysis.optimal_reset import OptimalResetResult as OptimalResetResult
    from .analysis.optimal_reset import optimal_reset as optimal_reset
    from .analysis.passage_times import PassageTimesResult as PassageTimesResult
    from .analysis.passage_times import passage_times as passage_times
    from .analysis.proximity import ProximityResult as ProximityResult
    from .analysis.proximity import proximity as proximity
    from .analysis.report import CrosscheckResult as CrosscheckResult
    from .analysis.sweep import SweepResult as SweepResult
    from .analysis.sweep import classical_quantum_distance as classical_quantum_distance
    from .analysis.sweep import sweep as sweep
    from .analysis.sweep_first_passage import (
        FirstPassageSweepResult as FirstPassageSweepResult,
    )
    from .analysis.sweep_first_passage import sweep_first_passage as sweep_first_passage
    from .io.read import read_graph as read_graph
    from .model.channels import partial_reset as partial_reset
    from .model.detectors import Absorbing as Absorbing
    from .model.detectors import RandomProbe as RandomProbe
    from .model.detectors import Sink as Sink
    from .model.detectors import Stroboscopic as Stroboscopic
    from .model.discrete import DiscreteWalk as DiscreteWalk
    from .model.walk import ResetWalk as ResetWalk
    from .model.walk import global_walk as global_walk
    from .numerics.errors import ConvergenceError as ConvergenceError
    from .numerics.errors import TooLargeError as TooLargeError
    from .numerics.limits import limits as limits
    from .solvers.estimate_stationary import (
        StationaryEstimateResult as StationaryEstimateResult,
    )
    from .solvers.estimate_stationary import estimate_stationary as estimate_stationary
    from .solvers.evolve import EvolutionResult as EvolutionResult
    from .solvers.evolve import evolve as evolve
    from .solvers.mcsolve import mcsolve as mcsolve
    from .solvers.mesolve import mesolve as mesolve
    from .solvers.sample import History as History
    from .solvers.sample import SampleResult as SampleResult
    from .solvers.sample import sample as sample
    from .solvers.sample_first_passage import (
        FirstPassageSampleResult as FirstPassageSampleResult,
    )
    from .solvers.sample_first_passage import (
        sample_first_passage as sample_first_passage,
    )
    from .solvers.sample_stationary import (
        StationarySampleResult as StationarySampleResult,
    )
    from .solvers.sample_stationary import sample_stationary as sample_stationary
    from .solvers.spectrum import SpectrumResult as SpectrumResult
    from .solvers.spectrum import spectrum as spectrum
    from .solvers.stationary import StationaryResult as StationaryResult
    from .solvers.stationary import stationary as stationary
    from .solvers.steadystate import steadystate as steadystate
else:
    __all__ = sorted([*_HOMES, "plot"])

    def __getattr__(name: str) -> Any:
        if name == "plot":
            return importlib.import_module(".plot", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
