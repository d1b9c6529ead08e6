import json
from pathlib import Path

import numpy as np
import pytest

import fractal_lab as fl

RED, BLUE, WHITE = (1, 0, 0), (0, 0, 1), (1, 1, 1)


def is_near(picture, colour):
    return np.abs(picture.mean(axis=(0, 1)) - colour).max() < 0.15


def test_the_whole_picture_has_the_textures_colours_on_its_ground(striped):
    picture = fl.draw(striped, 40, color="photo")
    assert is_near(picture[6:34, 6:19], RED)
    assert is_near(picture[6:34, 21:34], BLUE)
    assert is_near(picture[:3], WHITE)


@pytest.mark.parametrize("depth", [3, 30])
def test_a_copy_that_fills_the_view_looks_like_the_whole(striped, depth):
    centre = [0.8 - 0.8 / 2**depth] * 2
    picture = fl.draw(striped, 40, 2**depth * 0.9, centre, color="photo")
    left, right = picture[8:32, 8:19].mean(axis=(0, 1)), picture[8:32, 21:32].mean(axis=(0, 1))
    assert left[0] - right[0] > 0.15 < right[2] - left[2]


def test_colours_do_not_jump_as_a_zoom_goes_on(striped):
    zooms = np.geomspace(1, 8, 25)
    reds = [fl.draw(striped, 16, z, (-0.3, 0.1), color="photo")[7:9, 7:9, 0].mean() for z in zooms]
    assert np.abs(np.diff(reds)).max() < 0.5 * np.ptp(reds) > 0.3


@pytest.mark.parametrize(("scale", "left"), [(0.5, RED), (-0.5, BLUE)])
def test_the_texture_is_stored_and_moves_with_its_system(striped, scale, left):
    striped.moved(scale, (0.5, 0.5), framed=True).save("code.json")
    picture = fl.draw(fl.load("code.json"), 40, color="photo")
    assert is_near(picture[3:17, 23:29], left)
    assert is_near(picture[20:], WHITE)


@pytest.mark.parametrize(
    "change", [{"size": 9}, {"rgb": "?"}, {"box": [0, 0, 0]}, {"ground": [300] * 3}]
)
def test_a_damaged_texture_is_named(striped, change):
    striped.save("code.json")
    content = json.loads(Path("code.json").read_text())
    Path("code.json").write_text(json.dumps(content | {"texture": content["texture"] | change}))
    with pytest.raises(fl.InputError, match="texture"):
        fl.load("code.json")


def test_a_code_without_colours_says_so():
    with pytest.raises(fl.InputError, match="holds no colours"):
        fl.draw(fl.load("fern"), 16, color="photo")
