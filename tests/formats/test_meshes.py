from pathlib import Path

import numpy as np
import pytest

import fractal_lab as fl
from fractal_lab.errors import InputWarning
from fractal_lab.formats.points import read_points

POINTS = np.array([[0.5, 1, -2], [3, 4.25, 5], [6, 7, 8e3], [0, 0, 1], [0, 0, 1]])
ROWS = [" ".join(map(str, row)) for row in POINTS.tolist()]
PLY = "ply\nformat {} 1.0\nelement vertex 5\n" + "".join(f"property float {x}\n" for x in "xyz")
PCD = (
    "# .PCD v0.7\nVERSION 0.7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nWIDTH 5\n"
    "HEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS 5\nDATA {}\n"
)
FILES = {
    "text.ply": (PLY.format("ascii") + "end_header\n" + "\n".join(ROWS) + "\n").encode(),
    "little.ply": (PLY.format("binary_little_endian") + "end_header\n").encode()
    + POINTS.astype("<f4").tobytes(),
    "big.PLY": (PLY.format("binary_big_endian") + "end_header\n").encode()
    + POINTS.astype(">f4").tobytes(),
    "plain.obj": "".join(f"v {row}\n" for row in ROWS).encode(),
    "odd.obj": ("# made\r\n" + "".join(f"  v\t{row} # here\r\n" for row in ROWS)).encode("utf-16"),
    "text.pcd": (PCD.format("ascii") + "\n".join(ROWS) + "\n").encode(),
    "odd.pcd": (PCD.format("ascii") + " \r\n \n".join(ROWS).replace(" ", "\t ")).encode(),
    "binary.pcd": PCD.format("binary").encode() + POINTS.astype("<f4").tobytes(),
}


def read(name, content, columns=None):
    Path(name).write_bytes(content)
    return read_points(Path(name), columns)


@pytest.mark.parametrize("name", FILES)
def test_every_point_is_read_in_its_order(name):
    points, names = read(name, FILES[name])
    np.testing.assert_array_equal(points, POINTS)
    assert names == list("xyz")
    np.testing.assert_array_equal(read(name, FILES[name], ["z", "x"]).points, POINTS[:, [2, 0]])


@pytest.mark.parametrize("name", [name for name in FILES if "odd" not in name])
def test_a_file_that_is_cut_short_is_refused(name):
    with pytest.raises(fl.InputError, match="not a whole"):
        read(name, FILES[name][:-12])


def test_faces_are_reported_and_cost_no_vertex():
    with pytest.warns(InputWarning, match="statements f and vt"):
        points, _ = read("a.obj", FILES["plain.obj"] + b"vt 0 1\nvt 1 1\nf 1/1 2/2 3/1\n")
    np.testing.assert_array_equal(points, POINTS)


def test_missed_rays_and_a_constant_height_are_reported():
    rows = "1 2 0\n3 4 0\nnan nan nan\n5 6 0\n7 9 0\n"
    with pytest.warns(InputWarning, match="without a place; z, which is the same"):
        points, names = read("a.pcd", (PCD.format("ascii") + rows).encode())
    assert (points.tolist(), names) == ([[1, 2], [3, 4], [5, 6], [7, 9]], ["x", "y"])
