"""Random models, resets, clocks and searches."""

import math
import random

import numpy as np
from flint import acb, acb_mat

from .algebra import dagger, exact, normalised, operator
from .case import Call, Case, Graph, Matrix

IN_TIME = ("classical", "hybrid", "quantum", "free", "operators", "liouvillian")
IN_STEPS = ("chain", "coined", "unitary", "kraus")
SMOOTH_LAWS = ("erlang", "gamma", "uniform")
LATTICE_LAWS = ("randint", "geom", "poisson")
CLOCKS = ("none", "rate", "rate", "rate", "period", "period", "law", "law")


def short(number):
    return float(f"{number:.2g}")


class Draw(random.Random):
    """The choices of one case.

    Rates lie within a decade of ``unit``; in a ``stiff`` case, some lie anywhere from
    1e-8 to 1e6. Times follow the fastest rate, so that no call needs many time steps.
    """

    def __init__(self, name):
        super().__init__(name)
        self.stiff, self.unit, self.fastest = self.chance(0.4), 1, 0
        self.dead_times_vary = False
        self.sizes = 2, 2, 3, 3, 3, 3, 4, 4, 4, 5

    # Numbers.

    def chance(self, probability):
        return self.random() < probability

    def pick(self, *options):
        return options[int(self.random() * len(options))]

    def decades(self, low, high):
        return short(10 ** self.uniform(low, high))

    def some(self, count, most):
        return sorted(self.sample(range(count), self.randint(1, min(most, count))))

    def rate(self):
        is_wild = self.stiff and self.chance(0.5)
        rate = (
            self.decades(-8, 6) if is_wild else short(self.unit * self.decades(-1, 1))
        )
        self.fastest = max(self.fastest, rate)
        return rate

    def time(self):
        lowest = -4 if self.stiff and self.chance(0.3) else -0.5
        return short(self.decades(lowest, 0.8) / (self.fastest or self.unit))

    def probability(self):
        if self.stiff and self.chance(0.4):
            return self.decades(-8, -1)
        return self.pick(0.5, 1, *(self.decades(-1.5, -0.05) for _ in range(6)))

    def by_node(self, case, value):
        return {node: value() for node in self.some(case.nodes, case.nodes)}

    # States and operators.

    def amplitude(self):
        return self.pick(1, 1, 1, -1, 2, 1j, 1 - 2j, 0.3 + 0.7j)

    def ket(self, size):
        support = self.some(size, size)
        entries = [[self.amplitude() if n in support else 0] for n in range(size)]
        return normalised(operator(entries))

    def state(self, case):
        form = self.pick(
            "node", "node", "node", "set", "weights", "ket", "ket", "mixed"
        )
        if form == "node":
            return self.randrange(case.nodes)
        if form == "set":
            return set(self.some(case.nodes, 3))
        if form == "weights":
            return self.by_node(case, self.probability)
        first, second = self.ket(case.states), self.ket(case.states)
        if form == "ket":
            return Matrix(first)
        return Matrix((first @ dagger(first) + 3 * second @ dagger(second)) / 4)

    def sparse(self, size, density):
        entries = [self.amplitude() * self.chance(density) for _ in range(size**2)]
        entries[self.randrange(size**2)] = 1
        return operator(entries).reshape(size, size)

    def hermitian(self, size):
        half = self.sparse(size, min(self.pick(0.15, 0.4), 2 / size))
        return half + dagger(half)

    def unitary(self, size):
        order = self.sample(range(size), size)
        shuffle = operator(np.eye(size, dtype=int)[order].tolist())
        if self.chance(0.25):
            return shuffle
        angle = self.decades(-8, 0) if self.stiff else self.decades(-1, 0.3)
        exponent = self.hermitian(size) * acb(0, -exact(angle))
        turn = np.array(acb_mat(exponent.tolist()).exp().mid().tolist())
        return shuffle @ turn if self.chance(0.3) else turn

    def channel(self, size):
        """Kraus operators."""
        one = operator(np.eye(size, dtype=int).tolist())
        form = self.pick("unitary", "mixture", "measure", "damp", "partial")
        if form == "unitary":
            return [self.unitary(size)]
        share = exact(self.probability())
        if form == "mixture":
            other = self.pick(one, self.unitary(size))
            return [self.unitary(size) * share.sqrt(), other * (1 - share).sqrt()]
        if form == "partial" and size % 2 == 0:  # A qubit is reset.
            ket, rest = self.ket(2), one[: size // 2, : size // 2]
            return [np.kron(ket @ one[[n], :2], rest) for n in range(2)]
        source = self.randrange(size)
        there = one[:, [source]] @ one[[source]]
        after = self.unitary(size) if self.chance(0.5) else one
        if form == "measure":
            return [after @ there, after @ (one - there)]
        decay = self.ket(size) @ one[[source]] * share.sqrt()
        return [after @ decay, after @ (one - there + there * (1 - share).sqrt())]

    def graph(self, size, weight):
        directed = self.chance(0.4)
        shape = self.pick("path", "ring", "star", "complete", "any", "any", "any")
        if shape == "any" or (shape == "complete" and size > 6):
            density = self.pick(1.2, 2, 3) / size
            pairs = [(u, v) for u, v in np.ndindex(size, size) if directed or u <= v]
            pairs = [
                (u, v) for u, v in pairs if self.chance(density / (1 + 3 * (u == v)))
            ]
        elif shape == "complete":
            pairs = [(u, v) for v in range(size) for u in range(v)]
        else:
            pairs = [(0 if shape == "star" else v - 1, v) for v in range(1, size)]
            pairs += [(size - 1, 0)] * (shape == "ring" and size > 2)
            pairs += [(v, u) for u, v in pairs if directed and self.chance(0.7)]
        pairs = pairs or [(0, 1)]
        return Graph(size, [(u, v, weight()) for u, v in pairs], directed)

    # Models.

    def size(self, is_classical=False):
        if is_classical and self.chance(0.15):
            return self.pick(9, 17, 17, 33)
        return self.pick(*self.sizes)

    def weights(self):
        """How the weights of a graph are drawn, where only their ratios matter."""
        reach = (-8, 6) if self.stiff else (-1, 1)
        return self.pick(lambda: 1, lambda: self.pick(1, self.decades(*reach)))

    def on_graph(self, kind):
        hybrid = self.pick(0.5, self.decades(-1.5, -0.05))
        if self.stiff:
            hybrid = self.pick(hybrid, self.decades(-8, -1), 1 - 2**-20)
        epsilon = {"classical": 1, "quantum": 0, "hybrid": hybrid}
        keywords = {"epsilon": epsilon.get(kind, self.pick(1, 1, hybrid, hybrid, 0))}
        size = self.size(keywords["epsilon"] == 1)
        if kind != "free":
            graph, self.fastest = self.graph(size, self.weights()), 1
        else:
            self.unit = self.pick(1, self.decades(-7, 5))
            graph = self.graph(size, self.rate)
            keywords["hamiltonian"] = self.pick("laplacian", "adjacency")
            keywords["hop_rates"] = "weights"
            if self.chance(0.3):
                keywords["hop_rates"] = self.graph(size, self.rate)
            uneven = {node: self.rate() for node in self.some(size, size)}
            keywords["dephasing"] = self.pick(0, self.rate(), uneven)
        return Case(kind, size, size, "rw.ResetWalk", (graph,), keywords)

    def of_operators(self, kind):
        # The sum in a Liouvillian rounds the slow rates away before we are called.
        self.stiff &= kind == "operators"
        size, self.unit = self.size(), self.pick(1, self.decades(-7, 5))
        terms = range(self.pick(1, 2))
        H = Matrix(sum(self.hermitian(size) * exact(self.rate()) for _ in terms))
        c_ops = [
            Matrix(
                self.sparse(size, self.pick(0, min(0.3, 1.5 / size)))
                * exact(self.rate()).sqrt()
            )
            for _ in range(self.pick(0, 1, 1, 2, 3))
        ]
        self.fastest *= 3  # For the amplitudes.
        arguments = H, c_ops
        if kind == "liouvillian":
            arguments = (Call("qutip.liouvillian", *arguments),)
        return Case(kind, size, size, "rw.ResetWalk.from_operators", arguments, {})

    def in_steps(self, kind):
        size = self.size(kind == "chain")
        if kind == "chain":
            graph = self.graph(size, self.weights())
            return Case(kind, size, size, "rw.DiscreteWalk.classical", (graph,), {})
        if kind == "coined":
            graph = self.graph(size, self.weights())
            stuck = set(range(size)) - {u for u, _, _ in graph.edges}
            if not graph.directed:
                stuck -= {v for _, v, _ in graph.edges}
            arcs = {arc for u, v, _ in graph.edges for arc in ((u, v), (v, u))}
            states = len(arcs) + len(stuck)
            if states > 6:
                return self.in_steps(kind)
            marked = {"marked": self.some(size, 1)} if self.chance(0.3) else {}
            return Case(kind, size, states, "rw.DiscreteWalk.coined", (graph,), marked)
        kraus = [self.unitary(size)] if kind == "unitary" else self.channel(size)
        step = [Matrix(each) for each in kraus]
        if (other := Draw(repr(step))).chance(0.4):
            other.stiff = self.stiff
            return other.circuit(kind)
        return Case(kind, size, size, "rw.DiscreteWalk", (step,), {})

    def circuit(self, kind):
        dims, gates = self.pick([2, 2], [2, 2], [2, 2], [2, 3], [3, 2]), []
        for _ in range(self.pick(1, 2, 3, 4)):
            sites = self.pick([0], [1], [0], [1], [0, 1], [1, 0])
            size = math.prod(dims[site] for site in sites)
            is_noisy = kind == "kraus" and self.chance(0.6)
            kraus = self.channel(size) if is_noisy else [self.unitary(size)]
            gates.append(([Matrix(each) for each in kraus], sites))
        size, maker = math.prod(dims), "rw.DiscreteWalk.circuit"
        return Case("circuit", size, size, maker, (dims, gates), {})

    def model(self, kinds=IN_TIME + IN_STEPS, channels=True):
        """A walk with its states and what a reset does, but no clock yet."""
        kind = self.pick(*kinds)
        if kind in IN_STEPS:
            case = self.in_steps(kind)
        elif kind in ("operators", "liouvillian"):
            case = self.of_operators(kind)
        else:
            case = self.on_graph(kind)
        given = case.keywords
        if channels and case.states <= 6 and self.chance(0.25):
            given["reset_channel"] = [Matrix(k) for k in self.channel(case.states)]
        else:
            if self.chance(0.9):
                given["reset_state"] = self.state(case)
            if self.chance(0.25):
                homes = self.some(case.nodes, 3)
                given["reset_map"] = {node: self.state(case) for node in homes}
        if "reset_channel" in given or self.chance(0.5):
            given["initial_state"] = self.state(case)
        return case

    # Clocks.

    def law(self, families):
        family, scale = self.pick(*families), self.time()
        return {
            "erlang": Call("stats.gamma", self.pick(1, 2, 2, 3), scale=scale),
            "gamma": Call("stats.gamma", self.pick(0.5, 1.5), scale=scale),
            "uniform": Call("stats.uniform", self.pick(0, scale), scale),
            "randint": Call("stats.randint", self.pick(1, 2), self.pick(4, 6)),
            "geom": Call("stats.geom", self.pick(0.1, 0.5, 0.9)),
            "poisson": Call("stats.poisson", self.pick(0.5, 3), loc=1),
        }[family]

    def period(self, case):
        if case.in_steps:
            return self.pick(1, 2, 2, 3, 4, 7, 30)
        detector = case.search.get("detector")
        if detector and detector.name == "rw.Stroboscopic":
            probes = self.pick(0.5, 1, 2, 3, 3, 2.5, 4.7)
            return float(f"{probes * detector.arguments[0]:.6g}")
        return self.time()

    def families(self, case):
        """The laws of resets that suit the walk, and that the reference can follow."""
        if case.in_steps:
            return LATTICE_LAWS
        detector = case.search.get("detector")
        lattice = LATTICE_LAWS if 0.03 < self.fastest < 10 else ()
        if detector and detector.name == "rw.Stroboscopic":
            return ("erlang", "erlang", *lattice[:1])
        return ("erlang", *SMOOTH_LAWS, *lattice)

    def clock(self, case, clocks=CLOCKS, without=()):
        clock, given = self.pick(*clocks), case.keywords
        if clock == "rate":
            value = self.probability if case.in_steps else self.rate
            is_uneven = "reset_channel" not in given and self.chance(0.3)
            given[case.rate_name] = self.by_node(case, value) if is_uneven else value()
        elif clock == "period":
            given["waiting_time"] = self.period(case)
        elif clock == "law":
            families = [name for name in self.families(case) if name not in without]
            given["waiting_time"] = self.law(families)
        return case

    # Searches.

    def target(self, case):
        form = self.pick("node", "node", "node", "set", "ket")
        if form == "ket" and case.states <= 6:
            return Matrix(self.ket(case.states))
        if form == "set":
            return set(self.some(case.nodes, min(3, case.nodes - 1)))
        return self.randrange(case.nodes)

    def search(self, case, timed=True):
        """Adds a target and, in continuous time, a detector, a dead time and a loss."""
        case.target, given = self.target(case), case.search
        if self.dead_times_vary:
            given["dead_time"] = self.dead_time(case)
        if case.in_steps:
            return case
        if self.chance(0.25):
            given["loss"] = self.pick(
                self.rate, lambda: self.by_node(case, self.rate)
            )()
        on_nodes = not isinstance(case.target, Matrix)
        forms = ["sink", "sink", "probes"] + ["period", "period", "law"] * timed
        form = self.pick(*forms, *["absorbing"] * 5 * (case.is_classical and on_nodes))
        if form == "absorbing":
            given["detector"] = Call("rw.Absorbing")
        elif form == "sink":
            is_uneven = isinstance(case.target, set) and self.chance(0.5)
            rate = {n: self.rate() for n in case.target} if is_uneven else self.rate()
            given["detector"] = Call("rw.Sink", rate)
        elif form == "probes":
            given["detector"] = Call("rw.RandomProbe", self.rate())
        elif form == "period":
            given["detector"] = Call("rw.Stroboscopic", self.time())
        else:
            law = Call("stats.gamma", self.pick(1, 2), scale=self.time())
            given["detector"] = Call("rw.RandomProbe", waiting_time=law)
            self.fastest = max(self.fastest, 1 / law.keywords["scale"])
        if self.chance(0.25):
            given.setdefault("dead_time", self.time())
        return case

    def dead_time(self, case):
        """A law, or a time for each node; in steps also one whole number."""
        time = (lambda: self.pick(1, 2, 50)) if case.in_steps else self.time
        if "reset_channel" not in case.keywords and self.chance(0.6):
            return self.by_node(case, time)
        if case.in_steps:
            return time() if self.chance(0.4) else self.law(LATTICE_LAWS)
        return self.law(("erlang", *SMOOTH_LAWS))

    def times(self, case):
        """Times for a curve: around the first resets and probes, or at any scale."""
        wait = case.keywords.get("waiting_time")
        if case.in_steps:
            late = 25 if wait else self.pick(25, 1000)
            return [0, *sorted(self.sample(range(1, 12), 2)), late]
        detector = case.search.get("detector")
        if isinstance(wait, Call):
            scale = wait.keywords.get("scale", 1)
        elif wait:
            scale = wait
        elif dead_time := case.search.get("dead_time"):
            scale = dead_time / 2
        elif detector and detector.name == "rw.Stroboscopic":
            scale = detector.arguments[0]
        else:
            scale = self.time() * self.pick(1, 1, 10, 1 if detector else 10**5)
        multiples = 0, self.pick(0.3, 1), self.pick(2, 2.6, 5.5)
        return [float(f"{scale * each:.6g}") for each in multiples]
