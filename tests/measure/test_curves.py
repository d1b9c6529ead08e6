"""The measures of curves, on shapes whose answers are known."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import fractal_lab as fl
from fractal_lab.cli.describing.picture import Measurer
from fractal_lab.formats.pictures.calibration import pixel_micrometres
from fractal_lab.measure.curves.mending import mended
from fractal_lab.measure.field import field_of

pytestmark = pytest.mark.slow

_FILE = Path(__file__).parents[2] / "benchmarks/support/curves.py"
_SPEC = importlib.util.spec_from_file_location("curves", _FILE)
curves = importlib.util.module_from_spec(_SPEC)
_SPEC.loader.exec_module(curves)


def drawn(name, side=300, pen=4, turn=0.4, is_round=True):
    return curves.drawn(curves.SHAPES[name], side, pen, turn, is_round)


@pytest.mark.parametrize("name", curves.SHAPES)
@pytest.mark.parametrize(("side", "pen", "turn"), [(300, 2, 0.3), (500, 5, 2.2)])
def test_a_drawn_shape_has_its_measures(name, side, pen, turn):
    shape = curves.SHAPES[name]
    mask, length = drawn(name, side, pen, turn, is_round=pen > 2 or name != "line")
    found = fl.measure_curves(mask, pixel_size=0.5).measures
    if shape.dimension:
        assert found["box_dimension"] == pytest.approx(shape.dimension, abs=0.05)
    if shape.has_length:
        assert found["length"] == pytest.approx(length / 2, rel=0.03)
        assert found["width"] == pytest.approx(pen / 2, rel=0.1)
        assert (found["forks"], found["ends"]) == (shape.forks, shape.ends)
        assert (found["loops"], found["pieces"]) == (name == "circle", 1)
    if name == "tree":
        assert found["fork_angle"] == pytest.approx(70, abs=3)


@pytest.mark.parametrize("name", ["circle", "tree"])
def test_neither_margins_nor_larger_pixels_change_a_measure(name):
    mask, _ = drawn(name)
    plain = fl.measure_curves(mask).measures
    padded = fl.measure_curves(np.pad(mask, ((0, 301), (77, 4)))).measures
    larger = fl.measure_curves(np.kron(mask, np.ones((3, 3))), pixel_size=1 / 3).measures
    for key in plain.keys() - {"area_share"}:
        assert padded[key] == pytest.approx(plain[key])
    for key in ("box_dimension", "length", "width", "forks", "ends", "area", "lacunarity"):
        assert larger[key] == pytest.approx(plain[key], rel=0.03)


def test_a_half_circle_has_a_tortuosity_of_half_pi_and_a_crossing_is_one_fork():
    mask, _ = drawn("circle", turn=0)
    mask[150:] = False
    assert fl.measure_curves(mask).measures["tortuosity"] == pytest.approx(np.pi / 2, rel=0.02)
    cross = fl.measure_curves(drawn("line", pen=7)[0] | drawn("line", pen=7, turn=1.7)[0])
    assert [cross.measures[key] for key in ("forks", "ends", "branches")] == [1, 4, 4]


def test_a_square_of_pixels_in_a_skeleton_is_no_loop():
    mask = np.zeros((12, 12), bool)
    mask[5, :7] = mask[6, 5:] = mask[:6, 6] = mask[6:, 5] = True
    found = fl.measure_curves(mask).measures
    assert (found["forks"], found["ends"], found["loops"]) == (1, 4, 0)


def test_a_rough_outline_and_pinholes_make_no_branches(rng):
    mask, length = drawn("line", pen=12)
    noise = ndimage.gaussian_filter(rng.normal(size=mask.shape), 1)
    rough = ndimage.gaussian_filter(mask * 1.0, 2) + 0.35 * noise > 0.5
    rough[150, 150] = False
    found = fl.measure_curves(rough).measures
    assert (found["forks"], found["loops"]) == (0, 0)
    assert found["length"] == pytest.approx(length, rel=0.03)


@pytest.mark.parametrize("pen", [3, 8])
def test_a_width_is_that_of_the_photograph_and_not_of_its_mask(pen, rng):
    mask, _ = drawn("tree", 400, pen)
    depth = ndimage.gaussian_filter(40.0 * mask, 0.7) + rng.normal(0, 2, mask.shape)
    depth += np.linspace(0, 60, 400)
    found = fl.measure_curves(ndimage.binary_dilation(mask, iterations=2), depth)
    assert found.measures["width"] == pytest.approx(pen, abs=0.4)


def test_what_has_no_range_of_scales_gets_no_number_but_a_reason():
    found = fl.measure_curves(drawn("line", 60, 9)[0]).measures
    assert (found["box_dimension"], found["note"][:18]) == (None, "no range of scales")
    assert fl.describe(drawn("line", 100, 12)[0]).measures["box_dimension"] is None
    assert fl.describe(np.pad(np.ones((300, 300)), 9)).boxes.dimension == pytest.approx(2, abs=0.03)
    assert fl.describe(drawn("circle", 400, 9)[0]).boxes.dimension == pytest.approx(1, abs=0.05)


def test_any_mask_can_be_measured(rng):
    for _ in range(40):
        noise = rng.normal(size=rng.integers(1, 50, 2))
        noise = ndimage.gaussian_filter(noise, 2 * rng.random())
        found = fl.measure_curves(noise > np.quantile(noise, rng.random()) - 1e-9, noise)
        numbers = [each for each in found.measures.values() if isinstance(each, int | float)]
        assert np.isfinite(numbers).all()
        assert min(numbers) >= 0
        assert found.measures["length"] == pytest.approx(sum(b["length"] for b in found.branches))


def test_a_gap_is_closed_only_where_the_probabilities_support_it():
    probabilities = np.full((60, 200), 1e-4)
    probabilities[10:14, 5:195] = probabilities[40:44, 5:195] = probabilities[25:28, 9:13] = 0.9
    probabilities[10:14, 90:100] = 0.2
    probabilities[40:44, 90:100] = 1e-4
    pieces, count = ndimage.label(mended(probabilities))
    assert count == 3
    assert pieces[11, 6] == pieces[11, 190]
    assert not pieces[26, 10]


def test_only_a_dark_surround_is_outside_the_field_of_view(rng):
    rows, columns = np.indices((200, 220))
    disc = np.hypot(rows - 100, columns - 110) < 95
    light = np.linspace(60, 200, 220) + rng.normal(0, 2, disc.shape)

    def found(levels):
        return field_of(Image.fromarray(levels.clip(0, 255).astype(np.uint8)).convert("RGB"))

    assert np.mean(found(np.where(disc, light, 8)) == disc) > 0.99
    for levels in (light, np.where(columns > 80, light, 8), 255.0 * drawn("tree")[0], 0 * light):
        assert found(levels) is None


@pytest.fixture
def folder():
    """One mask as people save it, in two groups."""
    mask, _ = drawn("tree", 200, 3)
    for name in ("a", "=b"):
        Path("in", name).mkdir(parents=True)
    Image.fromarray(mask).save("in/a/bits.png")
    Image.fromarray(np.uint8(mask) * (1 + np.indices(mask.shape, np.uint8)[0] // 100)).save(
        "in/a/labels.png"
    )
    Image.fromarray(np.uint8(255) * ~mask).save("in/=b/on white.jpg", quality=90)
    Image.fromarray(np.where(mask[..., None], np.uint8([255, 0, 0]), 255)).save("in/=b/red.bmp")
    return "in"


def test_a_folder_gives_the_same_row_however_a_mask_is_saved(folder, ends, results, rng):
    Path("in/a/bad.png").write_text("no picture")
    Image.new("L", (20, 20)).save("in/a/empty.png")
    Image.fromarray(rng.integers(256, size=(30, 30), dtype=np.uint8)).save("in/a/photo.png")
    assert ends("describe", folder, "pixel_size=0.5", "unit=um", "out=out")[0] == 1
    rows = {row["picture"].rpartition("/")[2]: row for row in results.table("out/measures.csv")}
    assert "not a picture" in rows.pop("bad.png")["note"]
    assert "checkpoint=branches" in rows.pop("photo.png")["note"]
    assert rows.pop("empty.png")["length"] == "0"
    assert {(row["forks"], row["unit"]) for row in rows.values()} == {("7", "um")}
    assert rows["red.bmp"]["group"] == "'=b"
    for row in rows.values():
        assert float(row["length"]) == pytest.approx(drawn("tree", 200)[1] / 2, rel=0.03)
    assert len(results.table("out/branches.csv")) == 4 * 15
    assert (np.array(Image.open("out/skeletons/a/bits.png")) == (255, 220, 0)).all(axis=2).any()


def test_a_folder_goes_on_after_ctrl_c_and_notices_a_changed_mask(
    folder, ends, cli, refused, results, monkeypatch
):
    measure, seen = Measurer.measure, []

    def counted(self, path, *arguments):
        seen.append(path.name)
        if len(seen) == 3:
            raise KeyboardInterrupt
        return measure(self, path, *arguments)

    monkeypatch.setattr(Measurer, "measure", counted)
    assert ends("describe", folder, "out=in/out")[0] == 130
    assert len(results.table("in/out/measures.csv")) == 2
    Image.fromarray(drawn("line")[0]).save("in/=b/red.bmp")
    cli("describe", folder, "out=in/out")
    assert seen[3:] == ["red.bmp", "bits.png", "labels.png"]
    assert [row["forks"] for row in results.table("in/out/measures.csv")] == ["7", "0", "7", "7"]
    assert "pixel_size=auto" in ends("describe", folder, "pixel_size=2", "unit=mm", "out=in/out")[1]
    assert "needs its unit" in refused("describe", "in/a", "pixel_size=2")
    assert "is for pictures" in refused("describe", "fern", "unit=um")


def test_a_tiff_gives_its_pixel_size_and_a_screens_resolution_is_none(cli, refused, results):
    mask, length = drawn("line")
    image = np.uint8(255) * mask
    Path("in").mkdir()
    ome = {"PhysicalSizeX": 250, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 250, "axes": "YX"}
    tifffile.imwrite("in/a.ome.tif", image, metadata=ome)
    tifffile.imwrite("in/b.tif", image, imagej=True, resolution=(4, 4), metadata={"unit": "micron"})
    tifffile.imwrite("in/c.tif", image, resolution=(40_000, 40_000), resolutionunit="CENTIMETER")
    cli("describe", "in", "unit=mm", "out=out")
    lengths = [float(row["length"]) for row in results.table("out/measures.csv")]
    assert lengths == pytest.approx([length / 4000] * 3, rel=0.02)
    tifffile.imwrite("in/d.tif", image, resolution=(72, 72), resolutionunit="INCH")
    assert "d.tif does not say" in refused("describe", "in")
    tifffile.imwrite("e.tif", image, imagej=True, resolution=(4, 2), metadata={"unit": "um"})
    with pytest.raises(fl.InputError, match="not square"):
        pixel_micrometres("e.tif")


def test_a_photograph_is_measured_through_a_network(cli, results, rng):
    mask, length = drawn("tree", 300, 4)
    light = ndimage.gaussian_filter(60.0 + 50 * mask, 0.7) + rng.normal(0, 2, mask.shape)
    Image.fromarray(light.astype(np.uint8)).save("a.png")
    Image.fromarray(np.indices(mask.shape)[1] < 75).save("left.png")
    cli("describe", "a.png", "checkpoint=branches", "out=out")
    (row,) = results.table("out/measures.csv")
    assert [row[key] for key in ("forks", "pieces", "structures", "doubt")] == [
        "7",
        "1",
        "light",
        "",
    ]
    assert float(row["length"]) == pytest.approx(length, rel=0.04)
    assert float(row["width"]) == pytest.approx(4, abs=0.4)
    found = fl.find_curves(light.astype(np.uint8), fl.load_network("branches"))
    in_python = fl.measure_curves(found.mask, found.depth).measures
    assert in_python["width"] == pytest.approx(float(row["width"]), rel=1e-3)
    cli("describe", "a.png", "checkpoint=branches", "field_of_view=left.png", "out=left")
    assert results.table("left/measures.csv")[0]["forks"] == "0"


def test_a_photograph_of_little_contrast_is_not_taken_for_a_mask(ends, rng):
    mask, _ = drawn("tree", 300, 4)
    Image.fromarray(np.uint8(180 - 150 * mask + rng.normal(0, 4, mask.shape))).save("a.png")
    assert "is no mask" in ends("describe", "a.png", "pixel_size=1", "unit=mm", "out=out")[1]


def test_a_corrected_mask_is_measured_on_its_photograph(cli, refused, results, rng):
    mask, _ = drawn("tree", 300, 4)
    Path("photos").mkdir()
    Path("mine").mkdir()
    dark = ndimage.gaussian_filter(160.0 - 80 * mask, 0.7) + rng.normal(0, 2, mask.shape)
    Image.fromarray(dark.astype(np.uint8)).save("photos/a.png")
    words = ("describe", "photos", "checkpoint=branches", "masks=mine", "out=out")
    too_wide = ndimage.binary_dilation(mask)
    Image.fromarray(too_wide).save("mine/b.png")
    assert "mine/a.png" in refused(*words)
    Path("mine/b.png").rename("mine/A.png")
    cli(*words)
    (row,) = results.table("out/measures.csv")
    assert float(row["area"]) == too_wide.sum()
    assert float(row["width"]) == pytest.approx(4, abs=0.4)
    Image.fromarray(too_wide & (np.indices(mask.shape)[1] < 75)).save("mine/A.png")
    cli(*words)
    assert results.table("out/measures.csv")[0]["forks"] == "0"
