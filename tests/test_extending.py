"""The examples of docs/extending.md, and kinds that are defined here."""

import json
import re
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch

import fractal_lab as fl
from fractal_lab.models.loading import load_network

pytestmark = pytest.mark.slow


@dataclass(frozen=True)
class Ring(fl.System):
    kind = "ring"

    Radius: float
    name: str = ""

    def draw(self, window):
        xs, ys = window.axes()
        return np.abs(np.hypot(xs, ys[:, None]) - self.Radius) < 1 / window.size / window.zoom


@pytest.fixture
def blocks(root, monkeypatch):
    """Saves the files that the page says to save, and gives its other blocks by language."""
    others = {"python": [], "sh": [], "toml": []}
    pattern = r"(?:Save this as `([^`]+)`[^`]*)?```(\w+)\n(.*?)```"
    for name, language, text in re.findall(pattern, (root / "docs/extending.md").read_text(), re.S):
        if name:
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(text)
        else:
            others[language].append(text)
    monkeypatch.syspath_prepend(Path.cwd())
    return others


def commands(block):
    return [shlex.split(line)[1:] for line in block.replace("\\\n", "").splitlines()]


def test_a_kind_of_ones_own_is_saved_loaded_drawn_and_described(cli, refused):
    Ring(0.5, "mine").save("ring.json")
    assert fl.load("ring.json") == Ring(0.5, "mine")
    close = fl.draw(fl.load("ring.json"), 65, zoom=1e6, center=(0, 0.5))
    assert np.flatnonzero(close.all(axis=1)).tolist() == [32]
    cli("describe", "ring.json", "size=512", "out=said")
    measures = json.loads(Path("said/metrics.json").read_text())
    assert (measures["kind"], measures["box_dimension"]) == ("ring", pytest.approx(1, abs=0.1))
    assert "no painter for the kind ring" in refused("view", "ring.json")
    assert "no maps" in refused("render", "ring.json", "color=map")
    assert "only affine" in refused("convert", "ring.json", "out=ring.ifs")


def test_a_kind_cannot_take_the_name_of_another():
    with pytest.raises(fl.InputError, match="already a kind named 'julia'"):
        type("Mine", (fl.System,), {"kind": "Julia"})


def test_the_manuals_kind_is_drawn_where_its_orbit_lies(blocks):
    exec(blocks["python"][0], said := {})
    assert said["system"] == said["Clifford"](-1.4, 1.6)
    assert said["picture"].shape == (128, 128, 3)
    x, y = said["system"].orbit(50_000, 1)[0]
    counts = np.histogram2d(-y, x, 32, [(-1, 1)] * 2)[0]
    assert np.mean((fl.draw(said["system"], 32) > 0) == (counts > 0)) > 0.97


def test_the_commands_find_a_kind_that_a_package_announces(blocks, python):
    content = {"format": "fractal-lab/clifford", "a": -1.4, "b": 1.6}
    Path("code.json").write_text(json.dumps(content))
    group, entry = blocks["toml"][0].replace('"', "").splitlines()
    Path("mine-1.dist-info").mkdir()
    Path("mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    Path("mine-1.dist-info/entry_points.txt").write_text(
        f"{group.replace('project.entry-points.', '')}\n{entry}\n"
    )
    python("-m", "fractal_lab", "convert", "code.json", "out=again.json")
    assert json.loads(Path("again.json").read_text()) == {**content, "version": 1}


def test_the_manuals_family_is_learnt(blocks, cli, refused, results):
    (words,) = commands(blocks["sh"][0])
    quick = ["model.backbone=timm/test_resnet", "data.batch_size=16", "data.workers=0"]
    cli(*words, *quick)
    assert results.metrics("runs/stripes")["val/accuracy"] > 0.9
    sys.modules["stripes"].Stripes.image = lambda self, label, rng: np.zeros((32, 32))
    assert "must give uint8 of shape (32, 32, 3), not float64" in refused(*words, "out=other")


def test_the_manuals_task_trains_loads_and_exports(blocks, cli, tiny, tune, photos, results):
    train, export, again, test, predict = commands(blocks["sh"][1])
    cli(*train, *tiny[1:])
    cli(*export)
    cli(*again, *tune, "model.backbone=null")
    cli(*test, "data.workers=0")
    tuned = results.metrics("runs/tuned")
    assert results.metrics("runs/tested")["test/loss"] == pytest.approx(tuned["val/loss"])
    cli(*predict)
    assert {row["class_1"] for row in results.table("runs/said/predictions.csv")} <= {"red", "blue"}
    network = load_network("runs/focal/checkpoints/last.ckpt")
    loss = network.loss(torch.zeros(1, 3), torch.tensor([0]))
    assert float(loss) == pytest.approx(2 / 3 * np.log(3))
    assert torch.equal(torch.load("focal.pth")["conv1.0.weight"], network.network.conv1[0].weight)
