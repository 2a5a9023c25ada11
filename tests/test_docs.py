"""The manual's examples run, and its links lead somewhere."""

import json
import re
import shutil

from support import ROOT, command, shared

import pytest

import hummock

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    text = "".join(
        (ROOT / f"docs/{name}.md").read_text()
        for name in ("python", "coupling", "boundaries", "ice", "rheology", "thermodynamics", "analysis")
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


@pytest.mark.long
def test_the_tutorial(tmp_path):
    text = (ROOT / "docs/tutorial.md").read_text()
    shutil.copy(shared("data/coast/ne_50m_land.json"), tmp_path)
    for name, kind in (("baltic.toml", "toml"), ("buoys.csv", "csv")):
        (tmp_path / name).write_text(re.search(f"```{kind}\n(.*?)```", text, re.DOTALL)[1])
    for ranks, line in re.findall(r"^    (?:mpirun -n (.) )?hummock (.*)", text, re.MULTILINE):
        assert not command(*line.split(), ranks=int(ranks or 1), cwd=tmp_path).stderr
    assert json.loads((tmp_path / "strong/summary.json").read_text())["time_error"] < 0.01
    assert all((tmp_path / name).exists() for name in ("strong/overview.png", "comparison.png", "weak.nc"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    assert all((page.parent / image).exists() for image in re.findall(r'<img src="(.*?)"', page.read_text()))
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", re.sub(r"\n    .*|```.*?```", "", page.read_text())
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
