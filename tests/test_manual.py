"""The code in the README and the manual runs, links resolve, and no name is missing."""

import inspect
import re
from pathlib import Path

import pytest

import qutip_resetwalk as rw

ROOT = Path(__file__).parent.parent


def code_of(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    return "\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", text))


PAGES = ["README.md", *(f"docs/{p.name}" for p in sorted(ROOT.glob("docs/*.md")))]


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)])
def test_the_code_runs_and_prints_what_its_comments_say(page, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    code, printed = code_of(page), {}

    def record(*values, **_):
        printed[inspect.currentframe().f_back.f_lineno] = " ".join(map(str, values))

    exec(compile(code, page, "exec"), {"print": record})
    for number, line in enumerate(code.split("\n"), 1):
        if promised := re.fullmatch(r"print\(.*\)  # (-?\d[\d.]*)…", line):
            assert promised[1] in printed[number]


def test_no_page_has_a_name_that_sphinx_overwrites():
    assert not {Path(page).stem for page in PAGES} & {"search", "genindex", "modindex"}


def test_the_index_lists_every_page():
    index = (ROOT / "docs/index.md").read_text(encoding="utf-8").split("\n")
    assert not {Path(page).stem for page in PAGES} - {"README", "index", *index}


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    public = {*rw.__all__, *(f"plot.{name}" for name in rw.plot.__all__)} - {"plot"}
    assert set(re.findall(r"(?m)^   ([\w.]+)$", page)) == public


def headings_of(path):
    """The anchors that both GitHub and Sphinx make: those of the first two levels."""
    titles = re.findall(r"(?m)^##? (.+)$", prose_of(path))
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def prose_of(path):
    return re.sub(r"(?ms)^```.*?^```$", "", path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", PAGES)
def test_every_relative_link_resolves(page):
    source, broken = ROOT / page, []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose_of(source)):
        name, _, anchor = link.partition("#")
        target = source.parent / name if name else source
        if not target.exists() or (anchor and anchor not in headings_of(target)):
            broken.append(link)
    assert not broken
