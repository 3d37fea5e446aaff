"""From the arguments of a walk to its superoperators, by the manual's definitions."""

import numpy as np
from flint import acb, arb

from .algebra import Space, dagger, exact, normalised, operator
from .case import Call, Matrix


def adjacency(graph):
    """``A[n, m]``, the weight of the arc m → n."""
    weights = np.full((graph.size, graph.size), arb(0))
    for u, v, weight in graph.edges:
        weights[v, u] = exact(weight)
        if not graph.directed:
            weights[u, v] = exact(weight)
    return weights


def transition(graph):
    weights = adjacency(graph)
    for node, total in enumerate(weights.sum(axis=0)):
        if total.is_zero():
            weights[node, node] = arb(1)
    return weights / weights.sum(axis=0)


def hamiltonian(graph, name):
    weights = np.maximum(adjacency(graph), adjacency(graph).T)
    if name == "adjacency":
        return operator(weights)
    degrees = weights.sum(axis=0)
    laplacian = np.diag(degrees) - weights
    if name == "laplacian":
        return operator(laplacian)
    scale = np.array([arb(0) if d.is_zero() else d.rsqrt() for d in degrees])
    return operator(laplacian * np.outer(scale, scale))


def on_both_sites(local, dims, sites):
    if len(sites) == 1:
        idle = 1 - sites[0]
        one = operator(np.eye(dims[idle], dtype=int).tolist())
        local, sites = np.kron(local, one), [*sites, idle]
    if sites == [0, 1]:
        return local
    return local.reshape(2 * dims[::-1]).transpose(1, 0, 3, 2).reshape(local.shape)


class Model:
    """A walk between its resets, and what a reset does.

    ``motion`` is the generator L or, in steps, the channel of one step. ``sites`` has
    the node of each basis state, and the columns of ``kets`` are the nodes as states.
    """

    def __init__(self, case, coherences=False):
        self.case, self.given = case, case.keywords
        coherences |= "reset_channel" in self.given or isinstance(case.target, Matrix)
        self.space = Space(case.states, case.is_classical and not coherences)
        self.sites, self.kets = range(case.nodes), self.space.one
        self.motion = {
            "rw.ResetWalk": self._on_graph,
            "rw.ResetWalk.from_operators": self._of_operators,
            "rw.DiscreteWalk": self._of_kraus,
            "rw.DiscreteWalk.circuit": self._circuit,
            "rw.DiscreteWalk.classical": self._chain,
            "rw.DiscreteWalk.coined": self._coined,
        }[case.maker](*case.arguments)
        self.rates = self.by_state(self.given.get(case.rate_name, 0))
        start = self.given.get("initial_state", self.given.get("reset_state"))
        self.start = self.state(start)

    def _on_graph(self, graph):
        # The double itself: 1 − ε would magnify the rounding of its decimal.
        epsilon = arb(self.given["epsilon"])
        layer = self.given.get("hop_rates")
        if layer is None:
            self.hop_rates = transition(graph) * epsilon
        else:
            self.hop_rates = adjacency(graph if layer == "weights" else layer) * epsilon
        dephasing = self.by_state(self.given.get("dephasing", 1)) * epsilon
        H = hamiltonian(graph, self.given.get("hamiltonian")) * (1 - epsilon)
        return self.commutator(H) + self.hopping(self.hop_rates + np.diag(dephasing))

    def _of_operators(self, H, c_ops=()):
        if isinstance(H, Call):
            H, c_ops = H.arguments
        self.c_ops = [each.entries for each in c_ops]
        motion = self.commutator(H.entries) + self.space.kraus(self.c_ops)
        return sum((self.space.drift(dagger(c) @ c / -2) for c in self.c_ops), motion)

    def _of_kraus(self, step):
        return self.space.kraus(each.entries for each in step)

    def _circuit(self, dims, gates):
        """On two sites."""
        kraus = [self.space.one]
        for local, sites in gates:
            whole = [on_both_sites(each.entries, dims, sites) for each in local]
            kraus = [k @ each for k in whole for each in kraus]
        return self.space.kraus(kraus)

    def _chain(self, graph):
        return self.space.hops(transition(graph))

    def _coined(self, graph):
        chances, nodes = transition(graph), range(graph.size)
        arcs = [
            (u, v) for u in nodes for v in nodes if chances[u, v] + chances[v, u] > 0
        ]
        self.sites = [u for u, _ in arcs]
        self.kets = operator(
            [[chances[v, u].sqrt() * int(u == n) for n in nodes] for u, v in arcs]
        )
        free = self.kets[:, [n for n in nodes if n not in self.given.get("marked", ())]]
        coin = 2 * free @ free.T - self.space.one
        return self.space.kraus([coin[[arcs.index((v, u)) for u, v in arcs]]])

    def commutator(self, H):
        return self.space.drift(H * acb(0, -1))

    def hopping(self, rates):
        return self.space.hops(rates) + self.space.decay(rates.sum(axis=0))

    def by_state(self, given):
        """A number, or a mapping of nodes to numbers, on each basis state."""
        values = given if isinstance(given, dict) else dict.fromkeys(self.sites, given)
        return np.array([exact(values.get(node, 0)) for node in self.sites])

    def state(self, given):
        if given is None:
            given = Matrix(normalised(self.kets.sum(axis=1, keepdims=True)))
        if isinstance(given, Matrix):
            return self.space.vector(self.projector(given))
        if not isinstance(given, dict):
            given = dict.fromkeys(given if isinstance(given, set) else [given], 1)
        kets, weights = self.kets[:, list(given)], operator(list(given.values()))
        return self.space.vector(kets * (weights / weights.sum()) @ kets.T)

    def projector(self, given):
        """Of a node, a set of nodes or a ket; an operator is left as it is."""
        if isinstance(given, Matrix):
            a = given.entries
            return a @ dagger(a) if a.shape[1] == 1 else a
        nodes = given if isinstance(given, set) else {given}
        return self.space.diagonal(int(node in nodes) for node in self.sites)

    def mean(self, observable, x):
        return (self.space.row(self.projector(observable)) * x)[0, 0]

    def occupation(self, x):
        found, place = np.zeros(self.case.nodes), self.space.place
        for n, node in enumerate(self.sites):
            found[node] += float(x[place[n, n], 0])
        return found

    def reset(self, rates):
        """What resets at these rates prepare. Each adds 1 to their tally."""
        space = self.space
        gain = space.unit(space.resets) * space.row(space.diagonal(rates))
        if channel := self.given.get("reset_channel"):
            return gain + space.kraus(k.entries for k in channel) * rates[0]
        homes, usual = self.given.get("reset_map", {}), self.given.get("reset_state")
        default = self.state(usual)
        for n, node in enumerate(self.sites):
            home = self.state(homes[node]) if node in homes else default
            for k in range(space.size):
                gain[k, space.place[n, n]] += home[k, 0] * rates[n]
        return gain
