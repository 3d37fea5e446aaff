"""SciPy's random variables as waiting times, against closed forms."""

import copy
import itertools
import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import integrate, stats

import qutip_resetwalk as rw

GAMMA = stats.make_distribution(stats.gamma)


def uniform(s):
    return (np.exp(-s) - np.exp(-2 * s)) / s


def coins(s):
    return (0.5 + 0.5 * np.exp(-s)) * (0.8 + 0.2 * np.exp(-s))


def discrete(family, **parameters):
    if not hasattr(stats, "Binomial"):
        pytest.skip("this SciPy has no discrete random variables")
    return stats.make_distribution(family)(**parameters)


# A law, its mean, and the mean of exp(−s τ).
LAWS = {
    "uniform": (lambda: stats.Uniform(a=1, b=2), 1.5, uniform),
    "made": (lambda: GAMMA(a=2), 2, lambda s: (1 + s) ** -2),
    "moved": (lambda: GAMMA(a=2) / 2 + 1, 2, lambda s: np.exp(-s) / (1 + s / 2) ** 2),
    "mixture": (
        lambda: stats.Mixture([stats.Uniform(a=1, b=2), GAMMA(a=2)], weights=[0.5] * 2),
        1.75,
        lambda s: (uniform(s) + (1 + s) ** -2) / 2,
    ),
    "geometric": (
        lambda: discrete(stats.geom, p=0.5),
        2,
        lambda s: 1 / (2 * np.exp(s) - 1),
    ),
    "coins": (
        lambda: stats.poisson_binom([0.5, 0.2], loc=1),
        1.7,
        lambda s: np.exp(-s) * coins(s),
    ),
    "named coins": (
        lambda: stats.poisson_binom(p=[0.5, 0.2], loc=0.3),
        1.0,
        lambda s: np.exp(-0.3 * s) * coins(s),
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_law_of_resets_or_of_probes(name):
    make, mean, transform = LAWS[name]
    law = make()
    plain = rw.ResetWalk(nx.path_graph(2), epsilon=1, reset_state=0)
    # Without resets the walker is at home with probability (1 + exp(−2 t)) / 2.
    home = 0.5 + (1 - transform(2)) / (4 * mean)
    walk = plain.replace(waiting_time=law)
    for each in walk, pickle.loads(pickle.dumps(walk)), copy.deepcopy(walk):
        assert rw.stationary(each).occupation[0] == pytest.approx(home, abs=1e-9)
        assert repr(each) == repr(walk)
        assert each.waiting_time.mean() == pytest.approx(mean)
    drawn = rw.sample_stationary(walk, ntraj=2000, seeds=1)
    assert drawn.occupation[0] == pytest.approx(home, abs=4 * drawn.stderr[0])

    # An absorbing end is reached after an exponential time of mean 1, resets or none.
    passage = pickle.loads(pickle.dumps(rw.first_passage(walk, 1)))
    assert passage.mean == pytest.approx(1, rel=1e-8)
    probe = pickle.loads(pickle.dumps(rw.RandomProbe(waiting_time=law)))
    expected = 2 * mean / (1 - transform(2))
    assert rw.first_passage(plain, 1, detector=probe).mean == pytest.approx(expected)


def test_a_law_shows_its_name():
    law = stats.Uniform(a=1, b=2)
    assert "waiting_time=Uniform(a=1" in repr(
        rw.ResetWalk(nx.path_graph(2), waiting_time=law)
    )
    assert "waiting_time=Uniform(a=1" in repr(rw.RandomProbe(waiting_time=law))


def test_a_heavy_tail_keeps_its_mean_or_its_lack_of_one():
    walk = rw.ResetWalk(nx.path_graph(2), epsilon=1, reset_state=0)
    pareto = stats.make_distribution(stats.pareto)
    found, expected = (
        rw.stationary(walk.replace(waiting_time=law)).occupation
        for law in (2 * pareto(b=1.2), stats.pareto(1.2, scale=2))
    )
    assert found == pytest.approx(expected, abs=1e-9)
    for law in pareto(b=0.8), 2 * pareto(b=1), 1 / stats.Uniform(a=0, b=1):
        with pytest.raises(ValueError, match="finite mean"):
            rw.stationary(walk.replace(waiting_time=law))


def test_workers_draw_from_it():
    law = stats.Mixture([GAMMA(a=2), stats.exp(normal())])
    walk = rw.ResetWalk(nx.path_graph(2), epsilon=1, waiting_time=law)
    serial, parallel = (
        rw.sample(walk, [0, 3], ntraj=50, seeds=1, options=options).occupation
        for options in ({}, {"map": "parallel", "num_cpus": 2})
    )
    assert np.array_equal(serial, parallel)


@pytest.mark.parametrize(
    ("law", "error", "message"),
    [
        (stats.Uniform, TypeError, "waiting_time.*not a class"),
        (GAMMA, TypeError, "waiting_time.*not a class"),
        (stats.Normal(), ValueError, "waiting_time.*above 0"),
        (stats.Uniform(a=[1, 2], b=3), ValueError, "waiting_time must be one"),
        (GAMMA(a=-1), ValueError, "waiting_time must be one"),
        (stats.poisson_binom([0.5, 0.2]), ValueError, "waiting_time.*above 0"),
    ],
)
def test_what_is_no_law_of_times_is_refused(law, error, message):
    with pytest.raises(error, match=message):
        rw.ResetWalk(nx.path_graph(2), waiting_time=law)


def made(family, **parameters):
    return stats.make_distribution(family)(**parameters)


def normal():
    return stats.Normal(mu=1, sigma=0.3)


class Triangle(stats.rv_continuous):
    def _cdf(self, t):
        return (t / 2) ** 2


CONTINUOUS = {
    "exp": lambda: stats.exp(normal()),
    "standard": lambda: stats.exp(stats.Normal() / 4),
    "log": lambda: stats.log(stats.Uniform(a=2, b=5)),
    "abs": lambda: abs(normal()),
    "truncated": lambda: 2 * stats.truncate(normal(), lb=0.8) + 1,
    "mirrored": lambda: 3 - stats.Uniform(a=1, b=2),
    "square": lambda: normal() ** 2,
    "cube": lambda: stats.Uniform(a=1, b=2) ** 3,
    "power": lambda: 0.5 ** normal(),
    "inverse": lambda: 3 / stats.Uniform(a=1, b=2),
    "order": lambda: stats.order_statistic(stats.Uniform(a=1, b=2), r=2, n=4),
    "mixed": lambda: stats.Mixture(
        [stats.exp(normal()), stats.Uniform(a=1, b=2)], weights=[0.3, 0.7]
    ),
    "made invgauss": lambda: made(stats.invgauss, mu=0.7),
    "made beta": lambda: 2 * made(stats.beta, a=2, b=3),
    "made rayleigh": lambda: made(stats.rayleigh),
    "invgauss": lambda: stats.invgauss(0.7, 0.2, 2),
    "lognorm": lambda: stats.lognorm(0.3, scale=2),
    "truncnorm": lambda: stats.truncnorm(-1, 2, loc=2, scale=0.5),
    "weibull": lambda: stats.weibull_min(c=1.5, scale=2),
    "triang": lambda: stats.triang(0.25, 1, 2),
    "histogram": lambda: stats.rv_histogram(([1, 3], [1, 2, 3]))(),
    "own": lambda: Triangle(a=0, b=2)(scale=1.5),
}
DISCRETE = {
    "wide": (lambda: stats.poisson(6000, loc=1), range(5000, 7000)),
    "far": (lambda: stats.poisson(3e5, loc=1), range(290_000, 310_000)),
    "nbinom": (lambda: stats.nbinom(3, 0.4, 2), range(200)),
    "values": (lambda: stats.rv_discrete(values=([1, 4], [0.3, 0.7]))(), range(5)),
    "zipfian": (lambda: stats.zipfian(1.5, 20), range(21)),
}


def at_home(law, rate, ways):
    """The share of the time at home, for the walk passed on in each of the ``ways``."""
    pair = nx.Graph([(0, 1, {"weight": rate})])
    walk = rw.ResetWalk(pair, hop_rates="weights", waiting_time=law, reset_state=0)
    return [rw.stationary(way(walk).replace(epsilon=1)).occupation[0] for way in ways]


def pickled(walk):
    return pickle.loads(pickle.dumps(walk))


@pytest.mark.parametrize("name", CONTINUOUS)
def test_a_continuous_law_keeps_its_parameters(name):
    law = CONTINUOUS[name]()
    survival = law.ccdf if hasattr(law, "ccdf") else law.sf
    # Gauss's rule in √t, on panels that end at the kinks of these laws.
    kinks = [*law.support(), 0.2, 1, 1.5, 2, 3, 6, 12, 25, 60]
    ends = np.sqrt(np.unique(np.clip([0, *kinks], 0, 60)))

    def transform(s):
        def integrand(root):
            return 2 * root * np.exp(-s * root**2) * survival(root**2)

        panels = itertools.pairwise(ends)
        return sum(integrate.fixed_quad(integrand, *each, n=40)[0] for each in panels)

    home = 0.5 + transform(2) / transform(0) / 2
    assert at_home(law, 1, [lambda w: w, pickled]) == pytest.approx([home] * 2, 1e-8)


@pytest.mark.parametrize("name", DISCRETE)
def test_a_discrete_law_keeps_its_parameters(name):
    make, times = DISCRETE[name]
    law = make()
    masses, rate = law.pmf(times), 1 / law.mean()
    home = 0.5 + masses @ -np.expm1(-2 * rate * np.array(times)) / 4
    assert at_home(law, rate, [pickled]) == pytest.approx([home], 1e-8)


def test_a_mixture_is_safe_from_its_weights():
    weights = np.array([0.5, 0.5])
    law = stats.Mixture([stats.Uniform(a=0, b=2), GAMMA(a=2)], weights=weights)
    walk = rw.ResetWalk(nx.path_graph(2), waiting_time=law)
    weights[:] = 1, 0
    assert walk.waiting_time.mean() == pytest.approx(1.5)


def test_what_scipy_cannot_pickle_is_named():
    class Local(stats.Uniform):
        pass

    law = Local(a=1, b=2)
    with pytest.raises(pickle.PicklingError, match=r"waiting_time.*frozen"):
        pickle.dumps(rw.ResetWalk(nx.path_graph(2), waiting_time=law))
