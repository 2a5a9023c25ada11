"""The manual's examples run, its links lead somewhere, and its lists are whole."""

import json
import re
import tomllib
from calendar import month_name

from support import ROOT, command

import pytest

import hummock

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    text = "".join(
        (ROOT / f"docs/{name}.md").read_text()
        for name in (
            "python",
            "coupling",
            "boundaries",
            "ice",
            "rheology",
            "brittle",
            "deformation",
            "thermodynamics",
            "analysis",
            "periodic",
            "gradients",
        )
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


def start_the_tutorial(folder):
    """Save the files that it lists, and return its commands with their ranks."""
    text = (ROOT / "docs/tutorial.md").read_text()
    assert "http" not in text
    for name, kind in (("baltic.toml", "toml"), ("buoys.csv", "csv")):
        (folder / name).write_text(re.search(f"```{kind}\n(.*?)```", text, re.DOTALL)[1])
    return re.findall(r"^    (?:mpirun -n (.) )?hummock (.*)", text, re.MULTILINE)


def test_the_tutorial_needs_no_other_file(tmp_path):
    assert not command(*start_the_tutorial(tmp_path)[0][1].split(), cwd=tmp_path).stderr
    model = hummock.load_case(tmp_path / "baltic.toml").model()
    model.step()
    # The Baltic, with the Kattegat and the end of the Skagerrak.
    assert model.diagnostics()["volume"] == pytest.approx(0.3 * 425e9, rel=0.03)


@pytest.mark.long
def test_the_tutorial(tmp_path):
    for ranks, line in start_the_tutorial(tmp_path):
        assert not command(*line.split(), ranks=int(ranks or 1), cwd=tmp_path).stderr
    assert json.loads((tmp_path / "strong/summary.json").read_text())["time_error"] < 0.01
    assert all((tmp_path / name).exists() for name in ("strong/overview.png", "comparison.png", "weak.nc"))


@pytest.mark.long
def test_the_examples_of_meshes_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = read("docs/meshes.md"), {}
    for line in re.findall(r"^    hummock (mesh --(?:bounds|cut-latitude) .*)", text, re.MULTILINE):
        assert not command(*line.split(), "--overwrite", cwd=tmp_path).stderr
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    assert {"lakes", "svalbard", "fram"} <= {path.stem for path in tmp_path.glob("*.msh")}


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


def read(name):
    return (ROOT / name).read_text()


@pytest.mark.parametrize("name", ["model", "rheology", "time-steps", "observations"])
def test_the_example_settings_are_valid(name):
    ((section, keys),) = tomllib.loads(
        re.search(r"```toml\n(.*?)```", read(f"docs/{name}.md"), re.DOTALL)[1]
    ).items()
    case = hummock.load_case("cyclone", {f"{section}.{key}": value for key, value in keys.items()})
    assert case.section(section) != hummock.load_case("cyclone").section(section)


def test_the_contents_list_every_page():
    listed = re.findall(r"^- \[.*\]\((.*)\)", read("docs/index.md"), re.MULTILINE)
    assert sorted([*listed, "index.md"]) == sorted(page.name for page in PAGES[1:])


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(r"^- `hummock\.(\w+)`", read("docs/api.md"), re.MULTILINE)
    assert sorted(listed) == sorted(hummock.__all__)


def test_the_gallery_has_every_demo():
    demos = {path.name for pattern in ("*.py", "*.ipynb") for path in (ROOT / "demos").glob(pattern)}
    assert set(re.findall(r"demos/(\w+\.\w+)", read("docs/gallery.md"))) == demos - {"report.py"}


def citations(text):
    """The first author and year of each "Hibler (1979)", "(Hibler 1979)" and "Lemieux et al. 2015, 2016"."""
    name, years = r"(?:König )?[A-ZÓ][a-zäöü]+", r"((?:19|20)\d\d(?:, (?:19|20)\d\d)*)"
    forms = [
        rf"({name})(?: et al\.|(?:, {name})* and {name})(?:'s)? \(?{years}",
        rf"(?<!and )\b({name})(?:'s)? \({years}\)",
        rf"\(({name}) {years}\)",
    ]
    found = (pair for form in forms for pair in re.findall(form, " ".join(text.split())))
    return {(author, year) for author, each in found for year in each.split(", ") if author not in month_name}


def test_every_citation_is_listed():
    listed = set(re.findall(r"^- ([^,]+),.*?\((\d{4})\)", read("docs/references.md"), re.MULTILINE))
    cited = set().union(*(citations(page.read_text()) for page in PAGES))
    assert cited >= {("Hibler", "1979"), ("Lemieux", "2016"), ("Chambolle", "2011")}
    assert not cited - listed


def test_the_site_shows_the_help_of_settings_and_the_code_in_docstrings(monkeypatch):
    pytest.importorskip("sphinx")
    monkeypatch.syspath_prepend(ROOT / "scripts")
    import sphinx_manual

    lines = ["Summary.", "", ":param air_drag: Its own words."]
    sphinx_manual.add_settings(None, "class", "hummock.Physics", hummock.Physics, {}, lines)
    entries = dict(line.removeprefix(":param ").split(": ", 1) for line in lines[2:])
    assert entries.keys() == vars(hummock.Physics()).keys() and entries["air_drag"] == "Its own words."
    assert entries["ice_strength"].startswith(r"P\* in") and entries["ice_strength"].endswith("`27500.0`.")
    sphinx_manual.add_settings(None, "class", "hummock.NetCDF", hummock.NetCDF, {}, lines := [])
    assert any(line.startswith(":param units:") for line in lines)

    lines = ["Takes |v|:", "", "    a = b * c", "", "Args:", "    a: `P*`.", "", "    b: More."]
    sphinx_manual.convert_docstring(None, "function", "hummock.plot", None, {}, lines)
    assert lines[:5] == [r"Takes \|v\|:", "", "::", "", "    a = b * c"]
    assert lines[5:] == ["", "Args:", "    a: `P*`.", "", "    b: More."]


def test_every_dependency_has_a_lower_bound_and_conda_the_same():
    project = tomllib.loads(read("pyproject.toml"))["project"]
    extras = [line for lines in project["optional-dependencies"].values() for line in lines]
    assert not [
        line for line in project["dependencies"] + extras if not re.match(r"hummock\[|[\w-]+[>=]=", line)
    ]
    renamed = {"cf_xarray": "cf-xarray", "matplotlib-base": "matplotlib", "python-gmsh": "gmsh"}
    conda = re.findall(r"^  - ([\w-]+)(>=.*)", read("environment.yml"), re.MULTILINE)
    wanted = {line.lower() for line in project["dependencies"] if not line.startswith("dolfinx")}
    assert wanted <= {renamed.get(name, name) + bound for name, bound in conda}
