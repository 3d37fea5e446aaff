"""The table of a cross-check, as text and as HTML."""

import html
from dataclasses import dataclass

from ..solvers.stationary import StationaryResult

_HEADER = ("route", "compared with", "deviation", "tolerance", "time/s", "verdict")


@dataclass(frozen=True)
class Comparison:
    """One route beside another; for a sample, at the value with the least margin."""

    route: str
    reference: str
    deviation: float
    tolerance: float
    time: float
    note: str = ""

    @property
    def ok(self) -> bool:
        """Whether the deviation is within the tolerance."""
        return bool(self.deviation <= self.tolerance)


@dataclass(frozen=True, eq=False)
class CrosscheckResult:
    """Every route side by side. Print it, or let a notebook show it.

    Attributes
    ----------
    stationary : StationaryResult
        The result of the fast path, which the others were held against.
    rows : tuple
        For each route that ran: ``route``, ``reference``, ``deviation``,
        ``tolerance``, ``time``, ``note`` and ``ok``.
    skipped : dict
        The reason for each route that did not run.

    Examples
    --------
    >>> report = rw.crosscheck(rw.ResetWalk(nx.path_graph(3), reset_state=0))
    >>> "not unique" in report.skipped["qutip.steadystate"]
    True
    """

    stationary: StationaryResult
    rows: tuple[Comparison, ...]
    skipped: dict[str, str]

    @property
    def ok(self) -> bool:
        """Whether something was compared, and all of it agrees."""
        return bool(self.rows) and all(row.ok for row in self.rows)

    def __bool__(self) -> bool:
        return self.ok

    def _title(self) -> str:
        walk = self.stationary.walk
        top = walk.nodes[int(self.stationary.occupation.argmax())]
        return f"Cross-check of {walk}; most occupied node: {top!r}"

    def _table(self) -> list[tuple[str, ...]]:
        stats = self.stationary.stats
        first = f"stationary ({stats['method']})", "", "", "", f"{stats['time']:.3f}"
        rows = (
            (
                row.route,
                row.reference,
                f"{row.deviation:.1e}",
                f"{row.tolerance:.1e}",
                f"{row.time:.3f}",
                ("ok" if row.ok else "DISAGREES")
                + (f" ({row.note})" if row.note else ""),
            )
            for row in self.rows
        )
        return [(*first, "reference"), *rows]

    def _footer(self) -> list[str]:
        lines = [f"Skipped {route}: {why}" for route, why in self.skipped.items()]
        if not self.rows:
            return [*lines, "NOT OK: nothing could be compared."]
        return [
            *lines,
            "OK: all routes that ran agree." if self.ok else "NOT OK: routes disagree.",
        ]

    def __repr__(self) -> str:
        table = [_HEADER, *self._table()]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        return "\n".join([self._title(), *lines, *self._footer()])

    def _repr_html_(self) -> str:
        def cells(tag: str, row: tuple[str, ...]) -> str:
            texts = (f'<{tag} style="text-align: left">{_text(c)}</{tag}>' for c in row)
            return f"<tr>{''.join(texts)}</tr>"

        body = "".join(cells("td", row) for row in self._table())
        footer = "<br>".join(map(_text, self._footer()))
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<table><caption>{_text(self._title())}</caption>"
            f"<thead>{cells('th', _HEADER)}</thead><tbody>{body}</tbody></table>"
            f"<p>{footer}</p></div>"
        )


def _text(text: str) -> str:
    """Text that neither the browser nor a notebook's MathJax will interpret."""
    return html.escape(text).replace("$", "<span>$</span>")
