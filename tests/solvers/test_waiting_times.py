import functools

import networkx as nx
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.special
from oracle import KITE, both, close, within_errors
from scipy import stats

import qutip_resetwalk as rw

EPSILONS = pytest.mark.parametrize("epsilon", [0, 0.3, 1])
STATES = {"store_states": True}


def states_of(result):
    return np.array([state.full() for state in result.states])


@EPSILONS
@pytest.mark.parametrize("case", ["mixed", "chiral", "pieces"])
def test_an_exponential_law_is_a_reset_rate(case, epsilon):
    walk, _ = both(case, epsilon=epsilon, waiting_time=stats.expon(scale=2))
    poisson = walk.replace(waiting_time=None, reset_rate=0.5)
    close(rw.stationary(walk).state, rw.stationary(poisson).state, 1e-10)
    times = [0, 0.1, 3, 40, 1e4]
    close(
        *(states_of(rw.evolve(w, times, options=STATES)) for w in (walk, poisson)), 1e-9
    )


@EPSILONS
def test_two_exponential_stages_against_a_larger_master_equation(epsilon):
    walk, plain = both(
        "mixed", epsilon=epsilon, waiting_time=stats.gamma(2, scale=1 / 0.8)
    )
    one = np.eye(25)
    stages = np.block(
        [
            [plain.free - 0.8 * one, 0.8 * plain.restart],
            [0.8 * one, plain.free - 0.8 * one],
        ]
    )
    times, start = [0, 1, 6, 200], np.r_[plain.rho0.ravel(), np.zeros(25)]
    expected = [
        (scipy.linalg.expm(t * stages) @ start).reshape(2, 5, 5).sum(axis=0)
        for t in times
    ]
    close(states_of(rw.evolve(walk, times, options=STATES)), expected, 1e-9)
    close(rw.stationary(walk).state, expected[-1], 1e-10)


@EPSILONS
def test_sharp_restart(epsilon):
    walk, plain = both("mixed", epsilon=epsilon, waiting_time=0.1)

    def from_reset(t):
        return plain.matrix(scipy.linalg.expm(t * plain.free) @ plain.sigma.ravel())

    # A restart that falls on a time of tlist has happened, whatever the rounding.
    times = np.array([0, 0.05, 0.1, 0.3, 0.37, 0.7, 1000.02])
    expected = [plain.at(0), plain.at(0.05), *map(from_reset, [0, 0, 0.07, 0, 0.02])]
    for offset in 0, 17.3:
        close(
            states_of(rw.evolve(walk, times + offset, options=STATES)), expected, 1e-9
        )
    within_errors(
        rw.sample(walk, times[:-1], ntraj=20_000, seeds=1),
        np.diagonal(expected[:-1], 0, 1, 2).real,
    )
    average = scipy.integrate.quad_vec(from_reset, 0, 7.5, epsabs=1e-13)[0] / 7.5
    close(rw.stationary(walk.replace(waiting_time=7.5)).state, average, 1e-10)


LAWS = {
    "uniform": stats.uniform(1, 2),
    "singular": stats.gamma(0.5, scale=3),
    "weibull": stats.weibull_min(0.7),
    "lognormal": stats.lognorm(0.8),
    "narrow": stats.gamma(400, scale=0.005),
    "discrete": stats.poisson(1.5, loc=1),
    "listed": stats.rv_discrete(values=([0.7, 2.2], [0.4, 0.6]))(),
}


@functools.cache
def density(name, time):
    """SciPy is slow on one time, and the quadratures of a law share most of theirs."""
    return LAWS[name].pdf(time)


@EPSILONS
@pytest.mark.parametrize("name", LAWS)
def test_any_law_against_quadrature_and_trajectories(name, epsilon):
    law = LAWS[name]
    walk, plain = both("chiral", epsilon=epsilon, waiting_time=law)
    rates, modes = np.linalg.eig(plain.free)
    weights = np.linalg.solve(modes, plain.sigma.ravel())

    def integral_to(t):
        return t * np.where(
            abs(rates) < 1e-12, 1, np.expm1(rates * t) / (rates * t + 1e-300)
        )

    if hasattr(law, "pmf") and isinstance(law.dist, stats.rv_discrete):
        atoms = getattr(law.dist, "xk", np.arange(1.0, 40))
        total = sum(law.pmf(t) * integral_to(t) for t in atoms)
    else:
        total = scipy.integrate.quad_vec(
            lambda t: integral_to(t) * density(name, t),
            law.ppf(1e-15),
            law.isf(1e-15),
            epsabs=1e-12,
            epsrel=1e-12,
        )[0]
    expected = plain.matrix(modes @ (weights * total)) / law.mean()
    for method in ["polynomial", "eigenbasis"][: 1 if epsilon else 2]:
        close(rw.stationary(walk, method=method).state, expected, 1e-10)
    within_errors(
        rw.sample_stationary(walk, ntraj=20_000, seeds=1), expected.diagonal().real
    )
    times = [0, 1, 2.2, 5, 12]
    within_errors(
        rw.sample(walk, times, ntraj=20_000, seeds=1), rw.evolve(walk, times).occupation
    )


def test_evolve_under_a_singular_law_against_its_series():
    # The n-th reset of a gamma law comes at a gamma time too.
    law, t = stats.gamma(0.5), 2.0
    walk = rw.ResetWalk(nx.path_graph(2), reset_state=0, waiting_time=law)

    def after_reset(root):
        density = stats.gamma.pdf(root**2, 0.5 * np.arange(1, 80)).sum() * 2 * root
        return density * law.sf(t - root**2) * np.cos(t - root**2) ** 2

    expected = (
        law.sf(t) * np.cos(t) ** 2
        + scipy.integrate.quad(after_reset, 0, t**0.5, epsabs=1e-12, epsrel=1e-12)[0]
    )
    close(rw.evolve(walk, [0, t]).occupation[1, 0], expected, 1e-9)


def test_a_heavy_tail():
    law = stats.lomax(1.5)
    walk = rw.ResetWalk(nx.path_graph(2), reset_state=0, waiting_time=law)
    wave = scipy.integrate.quad(law.sf, 0, np.inf, weight="cos", wvar=2, epsabs=1e-12)[
        0
    ]
    close(rw.stationary(walk).occupation[0], 0.5 + wave / 4, 1e-10)
    decay = scipy.integrate.quad(
        lambda t: law.sf(t) * np.exp(-2 * t), 0, np.inf, epsabs=1e-13
    )[0]
    close(rw.stationary(walk.replace(epsilon=1)).occupation[0], 0.5 + decay / 4, 1e-10)


def test_the_interpolated_kernel_of_a_larger_graph():
    walk = rw.ResetWalk(
        nx.gnm_random_graph(150, 400, seed=1),
        reset_state=0,
        waiting_time=stats.gamma(3),
    )
    close(
        *(
            rw.stationary(walk, method=m).occupation
            for m in ("eigenbasis", "polynomial")
        ),
        1e-11,
    )


@pytest.mark.parametrize(
    ("law", "mean", "second_moment"),
    [
        # SciPy states a negative variance, and a survival function that ends in noise.
        (stats.invweibull(1.5), scipy.special.gamma(1 / 3), np.inf),
        (
            stats.mielke(10.4, 4.6),
            *(stats.burr(4.6, 10.4 / 4.6).moment(n) for n in (1, 2)),
        ),
        (stats.gamma(0.01), 0.01, 0.0101),
        (stats.geom(0.5, loc=0.1), 2.1, 2 + 2.1**2),
    ],
    ids=["frechet", "mielke", "wide", "shifted"],
)
def test_awkward_laws(law, mean, second_moment):
    # Half of the attempts succeed at once, and the others wait for the reset.
    walk = rw.ResetWalk(nx.empty_graph(2), epsilon=1, waiting_time=law)
    found = rw.first_passage(walk, 0)
    assert [found.mean, found.variance] == pytest.approx(
        [mean, second_moment + mean**2], rel=1e-9
    )
    pair = rw.ResetWalk(nx.path_graph(2), reset_state=0, waiting_time=law)
    within_errors(
        rw.sample_stationary(pair, ntraj=2000, seeds=1), rw.stationary(pair).occupation
    )


def test_a_law_whose_median_is_far_below_its_mean():
    # The mean of cos² over the ages follows from the characteristic function.
    walk = rw.ResetWalk(nx.path_graph(2), reset_state=0, waiting_time=stats.gamma(0.01))
    wave = ((1 - 2j) ** -0.01).imag / 0.02
    close(rw.stationary(walk).occupation[0], (1 + wave) / 2, 1e-10)


def test_a_discrete_law_with_a_long_tail():
    law = stats.geom(1e-3)
    walk = rw.ResetWalk(nx.path_graph(2), reset_state=0, waiting_time=law)
    ages = np.cos([2.5, 1.5, 0.5]) ** 2
    expected = ages @ [0.999**2, 1e-3 * 0.999, 1e-3]
    close(rw.evolve(walk, [0, 2.5]).occupation[1, 0], expected, 1e-12)


@pytest.mark.parametrize(
    "law", [stats.pareto(0.8), stats.halfcauchy(), stats.levy(), stats.invweibull(0.4)]
)
def test_an_infinite_mean_has_no_stationary_state(law):
    walk = rw.ResetWalk(KITE, epsilon=0.5, reset_state=0, waiting_time=law)
    for solver in rw.stationary, rw.sweep, lambda w: rw.sample_stationary(w, ntraj=9):
        with pytest.raises(ValueError, match=r"infinite.*no stationary state"):
            solver(walk)
    within_errors(
        rw.sample(walk, [0, 4], ntraj=20_000, seeds=1),
        rw.evolve(walk, [0, 4]).occupation,
    )
