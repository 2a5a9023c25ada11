"""The manual's examples run, and its links lead somewhere."""

import re

from support import ROOT

import pytest

import hummock

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    text = "".join(
        (ROOT / f"docs/{name}.md").read_text()
        for name in ("python", "coupling", "boundaries", "ice", "rheology")
    )
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    assert names["summary"]["steps"] == 36 and names["summary"]["max_speed"] > 0.05


@pytest.mark.parametrize("name", ["cases", "real-data"])
def test_the_example_cases_are_valid(tmp_path, name):
    (tmp_path / "a.toml").write_text(
        re.search(r"```toml\n(.*?)```", (ROOT / f"docs/{name}.md").read_text(), re.DOTALL)[1]
    )
    assert hummock.load_case(tmp_path / "a.toml").section("wind").keys() & {"value", "file"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", re.sub(r"\n    .*|```.*?```", "", page.read_text())
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
