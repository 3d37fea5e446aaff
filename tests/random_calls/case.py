"""What a call is made of. Each part prints as the code that makes it.

The product is handed that code, and the reference reads the parts. Operators are kept
in high precision, where a channel keeps the trace and a symmetry is exact.
"""

from dataclasses import dataclass, field, replace

import numpy as np

IMPORTS = """\
import networkx as nx
import qutip
from qutip import Qobj
from scipy import stats
import qutip_resetwalk as rw
"""


@dataclass
class Matrix:
    """A ket, as one column, or an operator."""

    entries: np.ndarray

    def __repr__(self):
        def rounded(z):
            real, imag = (float(x) if abs(x) > 1e-100 else 0 for x in (z.real, z.imag))
            return complex(real, imag) if imag else real

        return f"Qobj({[[rounded(z) for z in row] for row in self.entries]})"


@dataclass
class Graph:
    size: int
    edges: list  # Of (u, v, weight).
    directed: bool

    def __repr__(self):
        arcs = {u: {} for u in range(self.size)}
        for u, v, weight in self.edges:
            arcs[u][v] = {} if weight == 1 else {"weight": weight}
        return f"nx.{'DiGraph' if self.directed else 'Graph'}({arcs})"


class Call:
    """A function and its arguments: a law, a detector, or the making of a walk."""

    def __init__(self, name, *arguments, **keywords):
        self.name, self.arguments, self.keywords = name, arguments, keywords

    def __repr__(self):
        named = [f"{key}={value!r}" for key, value in self.keywords.items()]
        return f"{self.name}({', '.join([*map(repr, self.arguments), *named])})"


class Code(str):
    """A name, which prints without quotes."""

    __repr__ = str.__str__


@dataclass
class Case:
    """A walk, and the target and the keywords of a search if there is one."""

    kind: str
    nodes: int
    states: int
    maker: str
    arguments: tuple
    keywords: dict
    target: object = None
    search: dict = field(default_factory=dict)

    @property
    def in_steps(self):
        return "DiscreteWalk" in self.maker

    @property
    def rate_name(self):
        return "reset_probability" if self.in_steps else "reset_rate"

    @property
    def is_classical(self):
        return self.kind == "chain" or self.keywords.get("epsilon") == 1

    def but(self, **keywords):
        return replace(self, keywords=self.keywords | keywords)

    def source(self):
        return f"walk = {Call(self.maker, *self.arguments, **self.keywords)}\n"
