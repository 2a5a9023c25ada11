"""Meshes and land from other programs: nothing of them is lost, and nothing is misplaced."""

import json
import zipfile

from files import write_gmsh, write_netcdf
from support import L, irregular_arrays

import numpy as np
import pyproj
import pytest
import shapefile

import hummock
from hummock import cli
from hummock.analysis import pictures
from hummock.meshes import sphere
from hummock.meshes.gmsh_files import gmsh_session
from hummock.meshes.reading import read_whole

NODES, CELLS = irregular_arrays(5)
WEST, EAST = np.arange(0, 36, 6), np.arange(5, 36, 6)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("partitions", [0, 3])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_curve_keeps_all_of_its_groups(tmp_path, binary, partitions, version):
    with gmsh_session() as gmsh:
        geo = gmsh.model.geo
        points = [geo.addPoint(L * x, L * y, 0, L / 4) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
        geo.addPlaneSurface([geo.addCurveLoop([geo.addLine(points[i - 1], points[i]) for i in range(4)])])
        for tag, name, curves in ((1, "north", [4]), (2, "outlet", [3, -4])):
            geo.addPhysicalGroup(1, curves, tag, name)
        geo.addPhysicalGroup(2, [1], 9)
        geo.synchronize()
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.partition(partitions)
        gmsh.option.setNumber("Mesh.MshFileVersion", version), gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(tmp_path / "a.msh"))
    mesh = hummock.read_mesh(tmp_path / "a.msh")
    assert (len(mesh.tags["north"]), len(mesh.tags["outlet"])) == (4, 8)
    assert hummock.Model(mesh).diagnostics()["volume"] == pytest.approx(L**2)


def grid(nodes, cells, offset=0, geometry='GeometryType="XY"'):
    def item(table):
        return (
            f'<DataItem Dimensions="{len(table)} '
            f'{table.shape[1]}">{" ".join(map(str, table.ravel()))}</DataItem>'
        )

    topology = f'<Topology Type="Triangle" BaseOffset="{offset}">{item(cells + offset)}</Topology>'
    return f"<Grid>{topology}<Geometry {geometry}>{item(nodes)}</Geometry></Grid>"


def xdmf(folder, body, collection=None):
    body = f'<Grid GridType="Collection" CollectionType="{collection}">{body}</Grid>' if collection else body
    (folder / "a.xdmf").write_text(f"<Xdmf><Domain>{body}</Domain></Xdmf>")
    return read_whole(folder / "a.xdmf")


def test_xdmf_in_other_spellings_and_in_parts(tmp_path):
    np.testing.assert_array_equal(xdmf(tmp_path, grid(NODES, CELLS, 1, 'Type="XY"')).nodes, NODES)
    two = grid(NODES, CELLS) + grid(NODES * (-1, 1), CELLS)
    joined = xdmf(tmp_path, two, "Spatial")
    assert (len(joined.cells), len(joined.boundary())) == (100, 30)
    assert len(xdmf(tmp_path, two, "Temporal").cells) == 50
    assert len(xdmf(tmp_path, grid(NODES, CELLS[:30]) + grid(NODES, CELLS[20:])).cells) == 50
    with pytest.raises(hummock.MeshError, match="several meshes"):
        xdmf(tmp_path, two)


def lines(*rows):
    return "".join(" ".join(map(str, np.atleast_1d(row).tolist())) + "\n" for row in rows)


def numbered(table, *between):
    return lines(*(np.array([i + 1, *between, *row], object) for i, row in enumerate(table.tolist())))


def adcirc(folder, name="fort.14"):
    text = "a sea\n50 36 ! NE NP\n" + numbered(np.c_[NODES, np.full(36, 20.0)]) + numbered(CELLS + 1, 3)
    text += "2 = Number of open boundaries\n12 = Total\n" + "".join(
        "6 = nodes\n" + lines(*side + 1) for side in (WEST, EAST)
    )
    (folder / name).write_text(text + "1 = Number of land boundaries\n6\n6 0\n" + lines(*range(1, 7)))
    return folder / name


def fvcom(folder, header="Node Number = 36\nCell Number = 50\n"):
    (folder / "sea_grd.dat").write_text(
        header + numbered(np.c_[CELLS + 1, np.ones(50, int)]) + numbered(NODES)
    )
    (folder / "sea_obc.dat").write_text(
        "OBC Node Number = 12\n" + numbered(np.c_[np.r_[WEST, EAST] + 1, np.ones(12, int)])
    )
    return folder / "sea_grd.dat"


def fvcom_netcdf(folder):
    variables = {name: ("node", x, {"units": "meters"}) for name, x in zip("xy", NODES.T, strict=True)}
    variables |= {name: ("node", np.zeros(36), {}) for name in ("lon", "lat")}
    variables |= {"nv": ("three nele", CELLS.T + 1, {}), "obc_nodes": ("nobc", np.r_[WEST, EAST] + 1, {})}
    return write_netcdf(folder / "a.nc", variables)


def adcirc_netcdf(folder):
    variables = {name: ("node", x, {"units": "m"}) for name, x in zip("xy", NODES.T, strict=True)}
    variables |= {
        "adcirc_mesh": (
            "",
            0,
            {"cf_role": "mesh_topology", "node_coordinates": "x y", "face_node_connectivity": "element"},
        ),
        "element": ("nele nvertex", CELLS + 1, {"start_index": 1}),
        "nbdv": ("neta", np.r_[WEST, EAST] + 1, {}),
        "nvdll": ("nope", [6, 6], {}),
        "neta": ("", 12, {}),
    }
    return write_netcdf(folder / "a.nc", variables)


@pytest.mark.parametrize(
    "write",
    [adcirc, lambda f: adcirc(f, "hgrid.gr3"), fvcom, lambda f: fvcom(f, ""), fvcom_netcdf, adcirc_netcdf],
)
def test_coastal_models_bring_their_open_boundaries(tmp_path, write):
    mesh = hummock.read_mesh(write(tmp_path))

    def open_at(**conditions):
        s = hummock.Model(mesh, boundaries=conditions).snapshot()
        assert s["face_area"].sum() == pytest.approx(L**2)
        return sorted(s["edge_x"][s["edge_boundary"] == 3])

    assert open_at() == open_at(open="open") == [0] * 5 + [L] * 5
    assert open_at(open_1="coast") == [L] * 5 and not open_at(open="coast")


def test_a_coastal_mesh_cut_short_or_with_quadrilaterals_is_refused(tmp_path):
    text = (path := adcirc(tmp_path)).read_text()
    for changed, cause in (
        (text[: text.index("6 = nodes") + 14], "cut short"),
        (text.replace("\n50 3 ", "\n50 4 1 "), "cell 49 .* has 4 corners"),
        (text.replace("6 = nodes\n1\n7\n", "6 = nodes\n7\n1\n"), "entries 2 and 3 of its open boundary 1"),
    ):
        path.write_text(changed)
        with pytest.raises(hummock.MeshError, match=f"fort.14: .*{cause}"):
            hummock.read_mesh(path)


def test_sms(tmp_path):
    cards = [("E3T", numbered(np.c_[CELLS + 1, np.ones(50, int)])), ("ND", numbered(NODES))]
    text = "".join(f"{card} {line}\n" for card, table in cards for line in table.splitlines())
    (tmp_path / "a.2dm").write_text(f"MESH2D\n{text}NS 1 7 13\nNS 19 25 -31 1\n")
    assert len(hummock.read_mesh(tmp_path / "a.2dm").tags["1"]) == 5


SQUARE = "MESH2D\nE3T 1 1 2 3 1\nE3T 2 1 3 4 1\nND 1 0 0 0\nND 2 1e5 0 0\nND 3 1e5 1e5 0\nND 4 0 1e5 0\n"
SOUTH, NORTH = [[0, 1]], [[2, 3]]


@pytest.mark.parametrize(
    ("strings", "expected"),
    [
        ("NS 1 -2\nNS 3 -4", {"1": SOUTH, "2": NORTH}),
        ("NS 1 -2 7\nNS 3\nNS -4 1 # a remark", {"7": SOUTH, "1": NORTH}),
        (
            'NS 1 -2 "Bay #2, in-flow"\nns 3 -4 5 sea',
            {"1": SOUTH, "Bay #2, in-flow": SOUTH, "5": NORTH, "sea": NORTH},
        ),
        ("NS 1 -2\nNS 3 -4 1", {"string_1": SOUTH, "1": NORTH}),
        ("NS 1 -2 3\nNS 3 -4 3", {"3": SOUTH + NORTH}),
    ],
)
def test_a_node_string_goes_by_its_id_or_name(tmp_path, strings, expected):
    (tmp_path / "a.2dm").write_text(SQUARE + strings)
    assert {tag: pairs.tolist() for tag, pairs in read_whole(tmp_path / "a.2dm").lines.items()} == expected


def test_the_picture_shows_any_tag_as_it_is(tmp_path, monkeypatch, capsys):
    (tmp_path / "a.2dm").write_text(SQUARE + "NS 1 -2 $x^$\nNS 2 -3 a\x7f\nNS 3 -4 " + "b" * 100)
    figures, save = [], pictures.save
    monkeypatch.setattr(pictures, "save", lambda figure, path: (figures.append(figure), save(figure, path)))
    assert not cli.main(["mesh", str(tmp_path / "a.2dm"), "--picture", str(tmp_path / "a.png")])
    labels = [text.get_text() for text in figures[0].legends[0].get_texts()]
    assert labels == ["1 or $x^$", r"2 or a\x7f", f"3 or {'b' * 26}…", "untagged"]
    assert (tmp_path / "a.png").exists() and "1 or $x^$: 1 edges" in capsys.readouterr().out


GMSH = (
    '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n1 1 "{}"\n$EndPhysicalNames\n'
    "$Nodes\n{}\n$EndElements"
)
ABSURD = {
    "physical name of 100006 bytes": ("a.msh", GMSH.format("x" * 10**5, 3)),
    "more nodes or cells than fit in memory": ("a.msh", GMSH.format("x", 10**15)),
    "cut short": ("a.2dm", SQUARE + "NS 1 2"),
    "10001 boundary tags": ("a.2dm", SQUARE + "NS 1 -2\n" * 10_001),
    "announces 1000000000000000000000 nodes": ("fort.14", f"a sea\n1 {10**21}\n1 0 0 0"),
    "GB of memory to read": (
        "a.xdmf",
        f"<Xdmf><Domain>{grid(NODES, CELLS).replace('50 3', f'{10**13} 3', 1)}</Domain></Xdmf>",
    ),
    "cells lie on one another": (
        "a.ll",
        "a sea\n99 297\n"
        + numbered(np.tile([[0, 70], [1, 70], [0, 71]], (99, 1)))
        + numbered(np.arange(1, 298).reshape(-1, 3), 3),
    ),
}


@pytest.mark.parametrize("cause", ABSURD)
def test_absurd_meshes_are_refused(tmp_path, cause):
    name, text = ABSURD[cause]
    (tmp_path / name).write_text(text)
    with pytest.raises(hummock.MeshError, match=f"{name}.*{cause}"):
        read_whole(tmp_path / name)


@pytest.mark.parametrize("name", ["cavity_depth@node.out", "cavity_depth@elem.out", "cavity_elvls.out"])
def test_fesoms_cavities_are_left_out(tmp_path, name):
    (tmp_path / "nod2d.out").write_text("36\n" + numbered(NODES / 5e4 + (170, -80)))
    (tmp_path / "elem2d.out").write_text("50\n" + lines(*CELLS + 1))
    under = (CELLS < 12).all(axis=1)
    values = (
        -300 * (np.arange(36) < 12) if "node" in name else 1 + 9 * under if "elvls" in name else -300 * under
    )
    (tmp_path / name).write_text(lines(*values))
    assert read_whole(tmp_path).numbers.tolist() == np.flatnonzero(~under).tolist()


def ugrid(folder, nodes, x, y, **others):
    topology = {"cf_role": "mesh_topology", "node_coordinates": "a b", "face_node_connectivity": "f"}
    variables = {"mesh": ("", 0, topology), "f": ("face n", CELLS, {}), **others}
    return write_netcdf(
        folder / "a.nc", variables | {"a": ("node", nodes[:, 0], x), "b": ("node", nodes[:, 1], y)}
    )


def test_units_of_a_mesh(tmp_path):
    feet = {"units": "feet"}
    np.testing.assert_allclose(read_whole(ugrid(tmp_path, NODES / 0.3048, feet, feet)).nodes, NODES)
    with pytest.raises(hummock.MeshError, match="'cubits', which is no length"):
        read_whole(ugrid(tmp_path, NODES, *[{"units": "cubits"}] * 2))
    with pytest.warns(UserWarning, match="only 200 m wide; set mesh.units"):
        read_whole(write_gmsh(tmp_path / "km.msh", NODES / 1e3, CELLS))
    in_km = "+proj=stere +lat_0=90 +lat_ts=70 +lon_0=-45 +R=6371000 +units=km"
    np.testing.assert_allclose(read_whole(tmp_path / "km.msh", crs=in_km).nodes, NODES, atol=1e-3)


def test_a_mesh_about_a_rotated_pole(tmp_path):
    x, y = (
        {"units": "degrees", "standard_name": f"grid_{n}", "grid_mapping": "pole"}
        for n in ("longitude", "latitude")
    )
    with pytest.raises(hummock.MeshError, match="rotated pole, which it does not give"):
        read_whole(ugrid(tmp_path, NODES / 1e5, x, y))
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 15.0,
        "grid_north_pole_longitude": -170.0,
    }
    mesh = read_whole(ugrid(tmp_path, NODES / 1e5, x, y, pole=("", 0, pole)))
    assert mesh.projection.lonlat(mesh.nodes[0]) == pytest.approx((10, 75))


def test_a_tag_called_open_that_is_left_as_coast_gets_a_warning():
    mesh = hummock.from_arrays(NODES, CELLS, tags={"open": lambda x: x[0] < 1})
    with pytest.warns(UserWarning, match="the tag open are coast"):
        hummock.Model(mesh)
    assert hummock.Model(mesh, boundaries={"open": "coast"}).snapshot()["edge_boundary"].max() == 1


def ring(west, east):
    lon = np.linspace(west, east, 21)
    return [[x, 70.0] for x in lon[::-1]] + [[x, 75.0] for x in lon] + [[east, 70.0]]


def land_area(path):
    return hummock.read_land(path, sphere.PolarStereographic(), 60).area / 367e9


def test_land_in_nested_collections_and_across_the_date_line(tmp_path):
    def collection(*parts):
        return {"type": "GeometryCollection", "geometries": parts}

    across = [[(x + 180) % 360 - 180, y] for x, y in ring(170.5, 190.5)]
    land = collection(
        {"type": "Polygon", "coordinates": [across]},
        collection({"type": "MultiPolygon", "coordinates": [[ring(40, 60)]]}),
    )
    (tmp_path / "land.json").write_text(json.dumps(land))
    assert land_area(tmp_path / "land.json") == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("crs", [None, "EPSG:4326", "EPSG:3413"])
def test_land_in_a_shapefile(tmp_path, crs):
    points = pyproj.Transformer.from_crs(4326, crs or 4326, always_xy=True).itransform(ring(0, 20))
    with shapefile.Writer(tmp_path / "land") as writer:
        writer.field("name")
        writer.poly([list(points)]), writer.record("island")
    if crs:
        (tmp_path / "land.prj").write_text(pyproj.CRS(crs).to_wkt("WKT1_ESRI"))
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in tmp_path.glob("land.*"):
            archive.write(path, f"folder/{path.name}")
    assert land_area(tmp_path / "land.shp") == land_area(tmp_path / "all.zip") == pytest.approx(1, rel=0.01)
    if crs == "EPSG:3413":
        (tmp_path / "land.prj").unlink()
        with pytest.raises(hummock.MeshError, match="land.shp is not in degrees"):
            land_area(tmp_path / "land.shp")
