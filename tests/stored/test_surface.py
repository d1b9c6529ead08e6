"""The names and settings that the manual shows, and what the first release's seeds gave."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest
from hydra.utils import get_object
from omegaconf import OmegaConf

from fractal_lab.cli.config import build, compose
from fractal_lab.formats.database import Database
from fractal_lab.records.makers import maker_for

pytestmark = pytest.mark.slow

V1 = Path(__file__).parent / "v1"
SURFACE = json.loads((V1.parent / "surface.json").read_text())


@pytest.mark.parametrize(("name", "arguments"), SURFACE["names"].items())
def test_a_name_of_the_manual_takes_the_arguments_that_it_shows(name, arguments):
    """Those before a star are given by their place."""
    found = get_object(f"fractal_lab.{name}")
    placed, _, named = (part.split() for part in arguments.partition("*"))
    if arguments:
        parameters = list(inspect.signature(found).parameters)
        assert parameters[: len(placed)] == placed
        assert set(named) <= set(parameters)


@pytest.mark.parametrize("line", SURFACE["settings"])
def test_the_settings_of_the_manual_are_there(line):
    name, *overrides = line.split()
    config = OmegaConf.to_container(compose(name, overrides))
    for key in SURFACE["settings"][line].split():
        node = config
        for part in key.split("."):
            assert part in node, key
            node = node[part]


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
