"""What the comments and the columns of a table say of the direction of its edges.

A column is obeyed row by row if it holds "Directed" and "Undirected", also in
translation, or truth values under a title such as ``directed``. Other words under such
a title are passed over with a warning.
"""

import re

from .faults import FileError, caution
from .table import Row, columns_for
from .weights import is_number

_TRAIT = r"(un)?(weighted|signed)|simple|temporal|bipartite"
_COMMENT = re.compile(
    rf"(({_TRAIT}|this|the|is|are|an?|and|type|format|graph|network|edges)\W+)*"
    r"(?P<not>un)?directed(\s*($|[,;.(/&+]|- )|\s*[:=]\s*(true|yes|1)\b"
    rf"|\s+(and\s+)?({_TRAIT})|\s+(\S+\s+){{0,3}}(multi)?(graph|network|edge))",
    re.I,
)
# Gephi writes its Type column in the language of its menus.
_TYPE = re.compile(
    r"(?P<not>(un|in|on|non?|não|nie|ne|не)[ -]?)?"
    r"(directed|orient(ée?|at[oa]|ad[oa]|ovan[ýáé])|dirig(ée?|id[oa])|dirett[oa]"
    r"|direcionad[oa]|gericht(et)?|skierowan[aey]|(ориентирован|направлен)н\w\w)"
    r"|有向|(?P<neither>mutual|[无無]向)",
    re.I,
)
_TRUTH = {
    **dict.fromkeys(["true", "t", "yes", "y", "1", "1.0", "wahr", "vrai"], True),
    **dict.fromkeys(["false", "f", "no", "n", "0", "0.0", "falsch", "faux"], False),
}
SETTLE_DIRECTION = "directed=True reads arcs, and directed=False confirms edges"


def declared_direction(comments: dict[int, str]) -> bool | None:
    """What the first comment that speaks of it says of the direction."""
    stated = filter(None, map(_COMMENT.match, comments.values()))
    return next((not match["not"] for match in stated), None)


def stated_direction(cell: str) -> bool | None:
    """Whether a cell says directed or undirected, in any language that is known."""
    match = _TYPE.fullmatch(cell)
    return not (match["not"] or match["neither"]) if match else None


def row_directions(
    names: Row | None, rows: list[Row], declared: bool | None, is_settled: bool
) -> list[bool | None]:
    """What a column such as Type or Directed says of each row, else ``declared``.

    A column that may speak of the direction in unknown words gives a warning, unless
    the caller has settled the matter.
    """
    titles = names.cells if names else []
    types, flags = columns_for("type", titles), columns_for("direction", titles)
    doubt = None
    # The title of the column may be in any language too.
    others = [
        n for n, c in enumerate(rows[0].cells[: len(titles)]) if n > 1 and _is_type(c)
    ]
    for column in dict.fromkeys(types + flags + others):
        cells = [row[column] if column < len(row) else "" for _, row in rows]
        meanings = {c: _meaning(c, titles[column]) for c in dict.fromkeys(cells) if c}
        said = {cell: word for cell, word in meanings.items() if word is not None}
        unknown = [cell for cell in meanings if cell not in said]
        if said and not unknown:
            return [said.get(cell, declared) for cell in cells]
        if said and column in types:
            raise FileError(
                f"the type {unknown[0]!r} is not Directed or Undirected",
                rows[cells.index(unknown[0])].line,
            )
        if unknown and (column not in types or _may_be_direction(unknown)):
            doubt = doubt or (titles[column], unknown[0])
    if names and doubt and declared is None and not is_settled:
        caution(
            f"{doubt[1]!r} under {doubt[0]!r} may give a direction, but the edges were "
            f"read as undirected; {SETTLE_DIRECTION}",
            names.line,
        )
    return [declared] * len(rows)


def _is_type(cell: str) -> bool:
    """Whether a cell gives a direction under any title; a friendship is mutual too."""
    return stated_direction(cell) is not None and cell.lower() != "mutual"


def _meaning(cell: str, title: str) -> bool | None:
    """A cell names the direction, or answers a title such as ``is_directed``."""
    asked = stated_direction(re.sub(r"(?i)^is|[\W_]", "", title))
    if asked is not None and cell.lower() in _TRUTH:
        return _TRUTH[cell.lower()] == asked
    return stated_direction(cell)


def _may_be_direction(types: list[str]) -> bool:
    """One word for all edges, perhaps with its negation, is no kind of edge."""
    shortest = min(types, key=len).lower()
    # Gephi writes it with a capital, in scripts that have any.
    is_word = not shortest.isascii() or (types[0][0].isupper() and len(shortest) > 2)
    is_one = len(types) <= 2 and all(shortest in kind.lower() for kind in types)
    return is_word and is_one and not is_number(shortest)
