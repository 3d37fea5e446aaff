"""For each solver, how its call is drawn and how its result is compared.

A question takes a ``Draw``. It returns the case, the code that asks the product and
names its answer ``result``, and a function that yields the checks of that answer.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import arb

from . import reference
from .algebra import dagger, exact, eye, norm, precision, solve
from .case import Call, Code, Matrix
from .draw import IN_STEPS, IN_TIME
from .model import Model, transition

WALK = Code("walk")
QUESTIONS = {}
# Where the reference is slow, only every so many numbers are a case.
EVERY = {"large": 50, "large_classical": 5}


class Check(NamedTuple):
    """The summed deviation over ``scale`` must be within the accuracy and the claim."""

    name: str
    got: object
    right: object
    accuracy: float
    scale: float = 1.0
    claimed: float = math.inf


def question(function):
    QUESTIONS[function.__name__] = function
    return function


def names(asked, numbers):
    """The cases of a question among these numbers."""
    return [f"{asked}-{n}" for n in numbers if n % EVERY.get(asked, 1) == 0]


def ask(name, *arguments, **keywords):
    return f"result = {Call('rw.' + name, WALK, *arguments, **keywords)}\n"


def _method(draw, *routes):
    """The routes of large models are reached on small ones by asking for them."""
    return {"method": draw.pick(*routes)} if routes and draw.chance(0.4) else {}


def _observable(draw, case):
    if case.is_classical:
        return {}
    return {"e_ops": [Matrix(draw.hermitian(case.states) / 4)]}


def _has_lindblad_form(case):
    return not (case.in_steps or case.keywords.get("waiting_time"))


def _has_timed_probes(case):
    detector = case.search["detector"]
    return detector.name == "rw.Stroboscopic" or bool(detector.keywords)


@question
def stationary(draw, case=None):
    case, routes = case or draw.clock(draw.model()), ()
    if _has_lindblad_form(case):
        routes = "direct", "eigenbasis", "schur", "spectral"
        if case.maker == "rw.ResetWalk" and "reset_channel" not in case.keywords:
            routes += "polynomial", "passes"
    options = _method(draw, *routes) | _observable(draw, case)

    def checks(result):
        model = Model(case)
        state, claimed = reference.stationary(model), result.stats["error"]
        right = model.occupation(state)
        yield Check("occupation", result.occupation, right, 1e-9, claimed=claimed)
        for k, each in enumerate(options.get("e_ops", ())):
            yield Check("expect", result.expect[k], model.mean(each, state), 1e-8)

    return case, ask("stationary", **options), checks


@question
def evolve(draw):
    case = draw.clock(draw.model(), without=("gamma", "uniform"))
    times, routes = draw.times(case), ("polynomial", "squaring")
    if case.in_steps:
        routes = ("steps", "squaring") if case.kind == "chain" else ()
        routes = () if "waiting_time" in case.keywords else routes
    elif times[-1] * draw.fastest > 1e4:
        routes = ()
    options = _method(draw, *routes) | _observable(draw, case)

    def checks(result):
        with precision(200):
            model = Model(case)
            states = reference.curve(model, times)
        for k, state in enumerate(states):
            for got, right in zip(
                result.occupation[k], model.occupation(state), strict=True
            ):
                yield Check(f"occupation at {times[k]}", got, right, 1e-9)
            for each in options.get("e_ops", ()):
                yield Check(
                    "expect", result.expect[0][k], model.mean(each, state), 1e-8
                )

    return case, ask("evolve", times, **options), checks


@question
def sweep(draw):
    case = draw.model()
    if draw.chance(0.6):
        name = case.rate_name
        value = draw.probability if case.in_steps else draw.rate
        draw.clock(case, ["rate"])
        values = [value() for _ in range(draw.pick(2, 4))]
    else:
        name, values = "waiting_time", [draw.period(case) for _ in range(3)]
        if draw.chance(0.3):
            values[0] = draw.law(draw.families(case))
    axes = {name: values}
    if case.maker == "rw.ResetWalk" and case.nodes <= 4 and draw.chance(0.5):
        axes["epsilon"] = [draw.pick(0, 0.3), draw.pick(0.9, 1)]

    def checks(result):
        for i, j in np.ndindex(result.occupation.shape[:2]):
            point = case.but(epsilon=axes["epsilon"][i]) if "epsilon" in axes else case
            model = Model(_with_clock(point, name, values[j]))
            right = model.occupation(reference.stationary(model))
            got, claimed = result.occupation[i, j], result.stats["errors"][i, j]
            yield Check(f"occupation at {i, j}", got, right, 1e-9, claimed=claimed)

    return case, ask("sweep", **axes), checks


def _with_clock(case, name, value):
    """Rates that differ between nodes keep their ratios; ``value`` is the largest."""
    rates = case.keywords.get(name)
    if isinstance(rates, dict):
        factor = Fraction(str(value)) / Fraction(str(max(rates.values())))
        value = {node: Fraction(str(rate)) * factor for node, rate in rates.items()}
    return case.but(**{case.rate_name: 0, "waiting_time": None} | {name: value})


def _mean_or_chance(probability, mean, right, claimed):
    """The error of a search is that of its mean, or else that of its probability."""
    chance, time = float(right.probability), float(right.mean)
    yield Check("mean", mean, time, 1e-6, time, claimed)
    claimed = claimed if math.isinf(time) else math.inf
    yield Check("probability", probability, chance, 1e-6, chance, claimed)


@question
def first_passage(draw, case=None):
    case, routes = case or draw.clock(draw.search(draw.model())), ()
    if _has_lindblad_form(case) and not _has_timed_probes(case):
        routes = ("sparse",) if case.is_classical else ("dense", "schur", "direct")
        on_graph = case.kind in ("hybrid", "quantum")
        if on_graph and case.search["detector"].name == "rw.Sink":
            routes += "polynomial", "passes"
    code = ask("first_passage", case.target, **case.search, **_method(draw, *routes))

    def checks(result):
        [right] = reference.passages(Model(case))
        claimed = result.stats["error"]
        yield from _mean_or_chance(result.probability, result.mean, right, claimed)
        _, _, time, variance, resets = map(float, right)
        instant = 1e-20 / (draw.fastest or 1)  # What differences in s leave of a 0.
        scale = time + instant
        yield Check("conditional_mean", result.conditional_mean, time, 1e-6, scale)
        yield Check("variance", result.variance, variance, 1e-6, variance + scale**2)
        yield Check("mean_resets", result.mean_resets, resets, 1e-6, resets + 1e-3)

    return case, code + "result.mean_resets\n", checks


@question
def large(draw):
    """Just beyond the 16 states up to which the LU of the Liouvillian comes first."""
    draw.sizes = (17,)
    case, clocks = (
        draw.model(["hybrid", "quantum", "operators"]),
        ["none", "rate", "rate"],
    )
    if draw.chance(0.5):
        return stationary(draw, draw.clock(case, clocks))
    return first_passage(draw, draw.clock(draw.search(case, timed=False), clocks))


@question
def large_classical(draw):
    """Beyond the 48 nodes up to which a rate matrix is dense, and its LU is tried."""
    draw.sizes = 49, 49, 65
    case, clocks = draw.model(["classical", "chain"]), ["none", "rate", "rate"]
    if draw.chance(0.5):
        return stationary(draw, draw.clock(case, clocks))
    return first_passage(draw, draw.clock(draw.search(case, timed=False), clocks))


@question
def survival(draw):
    case = draw.search(draw.model())
    if "Stroboscopic" in repr(case.search):
        draw.clock(case, ["none", "period", "period"])
    else:
        draw.clock(case, without=("gamma", "uniform"))
    times = draw.times(case)
    in_stages = reference.is_erlang(case.keywords.get("waiting_time"))
    if in_stages and "dead_time" in case.search:
        # The reference follows each number of resets, so there must be few.
        case.search["dead_time"] = float(f"{0.45 * times[-1]:.3g}")
    code = ask("first_passage", case.target, **case.search)

    def checks(result):
        with precision(200):
            model = Model(case)
            states = reference.curve(model, times)
        for t, got, state in zip(times, result, states, strict=True):
            yield Check(
                f"survival at {t}", got, 1 - state[model.space.detected, 0], 1e-8
            )

    return case, code + f"result = result.survival({times})\n", checks


@question
def passage_times(draw):
    case = draw.search(draw.model())
    # Under a law or timed probes each entry is a search of its own.
    is_slow = not case.in_steps and _has_timed_probes(case)
    draw.clock(case, ["none", "rate", "rate", "rate"] + ["period"] * (not is_slow))
    to_start = "reset_channel" not in case.keywords and draw.chance(0.3)
    is_whole = case.is_classical and isinstance(case.target, int) and case.nodes < 10
    targets, column = (None, case.target) if is_whole else ([case.target], 0)
    rows = draw.some(case.nodes, 2) if to_start else range(case.nodes)

    def checks(result):
        if to_start:
            models = [Model(case.but(reset_state=n, initial_state=n)) for n in rows]
            rights = [reference.passages(model)[0] for model in models]
        else:
            model = Model(case)
            rights = reference.passages(model, [model.state(n) for n in rows])
        for n, right in zip(rows, rights, strict=True):
            got = result.probability[n, column], result.mean[n, column]
            yield from _mean_or_chance(*got, right, result.stats["error"])

    code = ask("passage_times", targets, reset_to_start=to_start, **case.search)
    return case, code, checks


@question
def optimal_reset(draw):
    """The value is that of the walk returned, and three other clocks do no better."""
    case, protocol = draw.model(), draw.pick("poisson", "poisson", "sharp")
    draw.search(case, timed=draw.chance(0.3))
    if protocol == "sharp":
        name, rivals = "waiting_time", [draw.period(case) for _ in range(2)]
    else:
        value = draw.probability if case.in_steps else draw.rate
        name, rivals = case.rate_name, [value(), value()]
        draw.clock(case, ["none", "rate"])
    is_lossy = "loss" in case.search

    def cost(name, value):
        [right] = reference.passages(Model(_with_clock(case, name, value)))
        return -float(right.probability) if is_lossy else float(right.mean)

    def checks(result):
        got = -result.probability if is_lossy else result.mean
        best = getattr(result.walk, name)
        right = cost(name, None if best is None else float(np.max(best)))
        yield Check("value", got, right, 1e-6, abs(right))
        # The search for a rate stops where rarer resets gain about 0.1%.
        least = min(cost(case.rate_name, 0), *(cost(name, each) for each in rivals))
        yield Check(f"value beside {rivals}", got, min(got, least), 2e-3, abs(least))

    code = ask("optimal_reset", case.target, protocol=protocol, **case.search)
    return case, code, checks


@question
def dead_times(draw):
    """Searches whose resets take a random time, or one that depends on the node."""
    draw.dead_times_vary = True
    asked = draw.pick(*[first_passage] * 6, *[passage_times] * 3, optimal_reset)
    return asked(draw)


@question
def sweep_first_passage(draw):
    draw.dead_times_vary = draw.chance(0.2)
    case = draw.search(draw.model())
    if draw.chance(0.5):
        name = case.rate_name
        value = draw.probability if case.in_steps else draw.rate
        draw.clock(case, ["rate"])
        values = [value() for _ in range(4)]
    else:
        name, values = "waiting_time", [draw.period(case) for _ in range(3)]
        if draw.chance(0.3):
            values[0] = draw.law(draw.families(case))

    def checks(result):
        for k in np.flatnonzero(~np.isnan(result.mean[0])):
            [right] = reference.passages(Model(_with_clock(case, name, values[k])))
            got = result.probability[0, k], result.mean[0, k]
            yield from _mean_or_chance(*got, right, result.stats["errors"][0, k])

    # The warning about one point must not excuse the others.
    code = 'import warnings\nwarnings.filterwarnings("ignore", ".* are NaN")\n'
    code += ask("sweep_first_passage", case.target, **case.search, **{name: values})
    return case, code, checks


def _deviation(model, row):
    """The largest entry of Y in ``−L† Y = O − ⟨O⟩``, which scales what it enters."""
    generator = reference.whole(model)
    generator -= eye(generator.nrows()) * int(model.case.in_steps)
    trace = model.space.row(model.space.one)
    excess = row - trace * (row * reference.stationary(model))[0, 0]
    shifted = eye(generator.nrows()) * reference.tiny().sqrt() - generator
    return solve(shifted.transpose(), excess.transpose()).transpose()


@question
def counting(draw):
    case = draw.clock(draw.model(IN_TIME[:-1]), ["none", *["rate"] * 5])
    weights = {"resets": draw.pick(0, 1, -2)}
    if case.kind == "operators":
        weights["c_ops"] = [draw.pick(1, -1, 0.5) for _ in case.arguments[1]]
    else:
        layer = case.keywords.get("hop_rates", "weights")
        edges = (case.arguments[0] if layer == "weights" else layer).edges
        arcs = {edges[k][:2]: draw.pick(1, -1, 2) for k in draw.some(len(edges), 3)}
        weights["hops"] = draw.pick(1, arcs, arcs)
    s = draw.pick(-2, -0.1, 0.01, 0.5, 2)

    def jumps(model, weigh):
        space = model.space
        total = model.reset(model.rates) * weigh(exact(weights["resets"]))
        total -= space.tallies() * total
        for k, weight in enumerate(weights.get("c_ops", ())):
            total += space.kraus([model.c_ops[k]]) * weigh(exact(weight))
        if hops := weights.get("hops"):
            rates = model.hop_rates.copy()
            for n, m in np.ndindex(rates.shape):
                rates[n, m] *= weigh(exact(1 if hops == 1 else hops.get((m, n), 0)))
            total += space.hops(rates)
        return total

    def checks(result):
        found, scgf = result
        model = Model(case)
        state, trace = reference.stationary(model), model.space.row(model.space.one)
        once, generator = jumps(model, lambda w: w), reference.whole(model)
        mean = (trace * once * state)[0, 0]
        twice = (trace * jumps(model, lambda w: w * w) * state)[0, 0]
        response = _deviation(model, trace * once)
        variance = twice + 2 * (response * (once * state - state * mean))[0, 0]
        # Occupations have an absolute accuracy, so the terms are the rates themselves.
        terms = float(norm(trace * jumps(model, abs)))
        claimed = found.stats["error"]
        yield Check("mean", found.mean, mean, 1e-6, terms, claimed)
        terms = 2 * terms * (1 + float(norm(response)))
        yield Check("variance", found.variance, variance, 1e-6, terms, claimed)
        with precision(300):
            tilted = generator + jumps(model, lambda w: (w * exact(s)).expm1())
            right = float(reference.growth(model, tilted))
        yield Check("scgf", scgf, right, 1e-6, abs(right) + 1e-6 * float(norm(tilted)))

    code = ask("counting", **weights) + f"result = result, result.scgf({s})\n"
    return case, code, checks


def _tilted(case, weights, s):
    """The model in which each jump and each reset has the factor ``exp(s w)``."""
    model = Model(case)
    space, plain, costs = model.space, model.reset, weights["resets"]

    def factor(weight):
        return (s * exact(weight)).exp()

    def weighted(operators, each):
        pairs = zip(operators, each, strict=True)
        return sum((space.kraus([k]) * factor(w) for k, w in pairs), space.zero())

    if each := weights.get("c_ops"):
        jumps = [k.entries for k in case.arguments[-1]]
        model.motion += weighted(jumps, each) - space.kraus(jumps)
    if hops := weights.get("hops"):
        rates = (
            transition(case.arguments[0]) if case.in_steps else model.hop_rates.copy()
        )
        for n, m in np.ndindex(rates.shape):
            rates[n, m] *= factor(1 if hops == 1 else hops.get((m, n), 0)) - 1
        model.motion += space.hops(rates)

    def reset(rates):
        if channel := case.keywords.get("reset_channel"):
            return weighted([k.entries for k in channel], costs) * rates[0]
        return plain(rates * np.array([factor(w) for w in model.by_state(costs)]))

    model.reset = reset
    return model


@question
def counting_on_any_clock(draw):
    """A cost for each reset. The scgf is where the rounds stop growing."""
    case = draw.model(IN_TIME[:-1] + IN_STEPS)
    clocks = ["rate", "period", "period", "law", "law", "law"]
    draw.clock(case, clocks, without=("gamma",))

    def weight():
        return draw.pick(1, 1, -1, 0.5, 2)

    channel = case.keywords.get("reset_channel")
    weights = {"resets": draw.pick(weight(), draw.by_node(case, weight))}
    if channel:
        weights["resets"] = [weight() for _ in channel]
    if case.kind in ("operators", "unitary", "kraus"):
        weights["c_ops"] = [weight() for _ in case.arguments[-1]]
    elif case.kind not in ("coined", "circuit"):
        layer = case.keywords.get("hop_rates", "weights")
        edges = (case.arguments[0] if layer == "weights" else layer).edges
        weights["hops"] = {edges[k][:2]: weight() for k in draw.some(len(edges), 3)}
    s = draw.pick(-2, -0.1, 0.01, 0.5, 2)

    def checks(result):
        found, scgf = result
        step = reference.tiny()
        less, more = (
            reference.small_root(_tilted(case, weights, k * step)) for k in (-1, 1)
        )
        mean, variance = (more - less) / (2 * step), (more + less) / step**2
        # Occupations have an absolute accuracy, so the terms are the rates themselves.
        protocol = reference.Protocol(Model(case))
        terms = 2 * float(norm(protocol.flow) + norm(protocol.jump))
        if protocol.law is not None:
            terms += 2 / float(reference.mean_wait(protocol.law))
        claimed = found.stats["error"]
        yield Check("mean", found.mean, mean, 1e-6, terms, claimed)
        terms = 2 * terms + float(variance)
        yield Check("variance", found.variance, variance, 1e-6, terms)
        margin = 1e-6 * abs(scgf) + 1e-9 * terms
        model = _tilted(case, weights, exact(s))
        sides = [reference.outgrows(model, arb(scgf + k * margin)) for k in (-1, 1)]
        yield Check(f"growth on either side of {scgf}", [True, False], sides, 0)

    code = ask("counting", **weights) + f"result = result, result.scgf({s})\n"
    return case, code, checks


@question
def gradient(draw):
    case = draw.model(IN_TIME + IN_STEPS * draw.chance(0.6))
    is_search, node = draw.chance(0.6), draw.randrange(case.nodes)
    if is_search:
        draw.search(case, timed=False)
        code = ask("first_passage", case.target, **case.search)
        code += "result = rw.gradient(result)\n"
    else:
        observable = draw.target(case)
        if isinstance(observable, Matrix):
            observable = Matrix(observable.entries @ dagger(observable.entries))
        code = ask("stationary") + f"result = rw.gradient(result, {observable})\n"
    draw.clock(case, ["none", *["rate"] * 5])
    coherences = not is_search and isinstance(observable, Matrix)
    has_hamiltonian = not (case.is_classical or case.in_steps)
    change, place = Matrix(draw.hermitian(case.states)), draw.random()
    is_lossy = "loss" in case.search

    def value(model):
        if not is_search:
            return model.mean(observable, reference.stationary(model))
        [right] = reference.passages(model)
        return right.probability if is_lossy else right.mean

    def terms(model):
        """A bound on tr X times the largest entry of Y."""
        if not is_search:
            row = model.space.row(model.projector(observable))
            return float(norm(_deviation(model, row)))
        if is_lossy:
            protocol = reference.Protocol(model)
            shifted = eye(model.space.size) * reference.tiny()
            start = protocol.enter * model.start
            stay = solve(shifted - protocol.flow - protocol.jump, start)
            return float(model.mean(set(range(case.nodes)), stay))
        starts = [model.start, *map(model.state, range(case.nodes))]
        means = [float(each.mean) for each in reference.passages(model, starts)]
        return means[0] * max(filter(math.isfinite, means), default=1)

    def checks(result):
        model, step = Model(case, coherences), reference.tiny().sqrt()
        motion, rates = model.motion, model.rates
        before, scale, claimed = value(model), terms(model), result.stats["error"]

        def check(name, got, more_motion=None, more_rates=0):
            model.motion = (
                motion if more_motion is None else motion + more_motion * step
            )
            model.rates = rates + more_rates * np.array([step])
            return Check(
                name, got, (value(model) - before) / step, 1e-6, scale, claimed
            )

        nodes = np.arange(case.nodes) == node
        nodes |= "reset_channel" in case.keywords
        got = getattr(result, case.rate_name)[nodes].sum()
        nodes = nodes[list(model.sites)]
        yield check(
            f"reset_rate[{node}]", got, more_rates=nodes.astype(int).astype(object)
        )
        if case.maker == "rw.ResetWalk" and result.hops:
            u, v = sorted(result.hops)[int(place * len(result.hops))]
            arc = np.full((case.nodes, case.nodes), arb(0))
            arc[v, u] = arb(1)
            yield check(f"hops[{u}, {v}]", result.hops[u, v], model.hopping(arc))
        if has_hamiltonian:
            entries = np.array(change.entries, dtype=complex)
            got, scale = (
                np.trace(result.H.full() @ entries).real,
                scale * abs(entries).sum(),
            )
            yield check(f"H along {change}", got, model.commutator(change.entries))

    return case, code + "result.H\n" * has_hamiltonian, checks


@question
def gap(draw):
    # From about 25 unknowns on, two modes come by iteration.
    draw.sizes = 2, 3, 4, 5, 6
    case = draw.clock(draw.model(), ["none", "rate", "rate"])
    can_drop = case.is_classical and "reset_channel" not in case.keywords
    populations = can_drop and (case.nodes > 6 or draw.chance(0.5))
    count = draw.pick(None, 2, 2)

    def checks(result):
        with precision(400):
            model = Model(case, coherences=not populations)
            fastest = 1 if case.in_steps else float(norm(reference.whole(model)))
            values = reference.eigenvalues(model)
            moving = [
                z for z in values if abs(z - int(case.in_steps)) > 1e-60 * fastest
            ]
            decays = [float(1 - abs(z) if case.in_steps else -z.real) for z in moving]
        if decays:
            right = min(decays)
            yield Check("gap", result.gap, right, 1e-7, fastest)
            yield Check("gap", result.gap, right, 1e-4, right + 1e-9 * fastest)

    return case, ask("spectrum", count, populations=populations), checks
