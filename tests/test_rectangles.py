import numpy as np
import pytest

import hummock


def sides(snapshot):
    corners = np.stack([snapshot["node_x"], snapshot["node_y"]])[:, snapshot["face_nodes"]]
    return np.hypot(*(corners - np.roll(corners, 1, axis=2)))


def test_equilateral_rows_fill_the_rectangle():
    snapshot = hummock.Model(hummock.rectangle(100e3, 60e3, 10e3)).snapshot()
    lengths = sides(snapshot)
    assert len(lengths) == 21 * 7
    assert snapshot["face_area"].sum() == pytest.approx(6e9, rel=1e-14)
    assert (abs(lengths / 10e3 - 1).max(axis=1) > 0.02).sum() == 2 * 7


def test_right_triangles_halve_squares():
    snapshot = hummock.Model(hummock.rectangle(100e3, 60e3, 10e3, "right")).snapshot()
    np.testing.assert_allclose(np.sort(sides(snapshot)), [[10e3, 10e3, 10e3 * 2**0.5]] * 120)


@pytest.mark.parametrize("arguments", [(1e3, 1e3, 0), (1e3, 1e3, 2e3), (1e3, 1e3, 1e2, "hexagonal")])
def test_impossible_rectangles_are_refused(arguments):
    with pytest.raises(hummock.MeshError):
        hummock.rectangle(*arguments)
