"""The names, keywords and config keys of each release, and what the first one's seeds gave."""

import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hydra.utils import get_object
from omegaconf import OmegaConf

import fractal_lab as fl
from fractal_lab.cli.config import build, compose
from fractal_lab.formats.database import Database
from fractal_lab.records.makers import maker_for

V1 = Path(__file__).parent / "v1"
SURFACES = [json.loads(path.read_text()) for path in sorted(V1.parent.glob("*/surface.json"))]
NAMES, CONFIGS = (
    [item for surface in SURFACES for item in surface[part].items()]
    for part in ("names", "configs")
)


def test_every_released_name_takes_its_arguments_in_their_order():
    for path, words in NAMES:
        owner, _, name = path.rpartition(".")
        if not words and name in getattr(get_object(owner), "__dataclass_fields__", ()):
            continue
        found = get_object(path)
        if released := words.split():
            today = inspect.signature(found).parameters
            in_order = [key for key, p in today.items() if p.kind == p.POSITIONAL_OR_KEYWORD]
            assert set(released) <= set(today), path
            assert all(a == b for a, b in zip(released, in_order, strict=False)), path


@pytest.mark.parametrize(("line", "keys"), CONFIGS, ids=[line for line, _ in CONFIGS])
def test_every_released_config_key_is_there(line, keys):
    name, *overrides = line.split()
    config = OmegaConf.to_container(compose(name, overrides))
    for key in keys.split():
        node = config
        for part in key.split("."):
            assert part in node, key
            node = node[part]


def test_a_moved_class_is_itself_under_its_earlier_path(rng):
    stored = pickle.dumps(fl.ImageGenerator(16), 0).replace(b"families", b"render")
    assert b"fractal_lab.render.generator" in stored
    assert pickle.loads(stored) == fl.ImageGenerator(16)
    assert fl.ImageGenerator(16).dress(np.ones((16, 16), np.uint8), rng).shape == (16, 16, 3)


@pytest.mark.parametrize("name", ["graham", "julia", "lsystem", "piecewise", "bounded_range"])
def test_a_seed_gives_the_records_that_it_gave(name):
    database = Database(V1 / name)
    maker = maker_for(database.layout.dataset, database.layout.settings)
    for index in range(len(database)):
        made = maker.record(database.layout.seed, index)[1] * (255 if maker.two_tone else 1)
        assert np.mean(made == database[index][1]) > 0.98  # another CPU may round otherwise


def test_a_seed_gives_the_training_images_that_it_gave():
    small = ["data.classes=4", "data.generator.size=16", "data.generator.points=900"]
    for line, images in np.load(V1 / "images.npz").items():
        data = compose("train", [*line.split(), *small]).data
        if data.generator.probabilities == "area":  # a paper's recipe, whose defaults have changed
            data.systems_per_class, data.reuse = 50, "recolour"
        samples = build(data, seed=3).train_set
        made = np.array([samples[index][0] for index in range(len(images))])
        assert np.mean(made == images) > 0.95, line
