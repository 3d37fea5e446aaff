"""The code in the README and the manual runs, and the API page is complete."""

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
def test_the_code_runs_and_prints_what_its_comments_say(
    page, capsys, monkeypatch, tmp_path
):
    monkeypatch.chdir(tmp_path)
    exec(compile(code_of(page), page, "exec"), {})
    printed = capsys.readouterr().out
    for promised in re.findall(r"(?m)^print\(.*\)  # (-?\d[\d.]*)…$", code_of(page)):
        assert promised in printed


def test_no_page_has_a_name_that_sphinx_overwrites():
    assert not {Path(page).stem for page in PAGES} & {"search", "genindex", "modindex"}


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    public = {*rw.__all__, *(f"plot.{name}" for name in rw.plot.__all__)} - {"plot"}
    assert set(re.findall(r"(?m)^   ([\w.]+)$", page)) == public
