"""What the second release wrote: version 1 with further keys. Never write these files again.

`results.tar.xz` holds its inputs and results folders, and `expected.json` the command that made
each folder and what an unbroken run gave.
"""

import json
import re
import tarfile
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
import torch

import fractal_lab as fl
from fractal_lab.cli.main import main
from fractal_lab.formats.database import Database
from fractal_lab.models.loading import load_backbone, load_network

STORED = Path(__file__).parent / "v1_second"
EXPECTED = json.loads((STORED / "expected.json").read_text())
IMAGE = (torch.arange(16 * 16 * 3) * 7 % 251).view(1, 16, 16, 3).byte()


@pytest.fixture(autouse=True)
def unpacked(in_scratch_folder):
    with tarfile.open(STORED / "results.tar.xz") as archive:
        archive.extractall(filter="data")


def command(folder):
    return EXPECTED["commands"][folder].split()


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*.*") if path.is_file()}


def test_codes_with_a_texture_and_a_side():
    texture = fl.load("textured.json").texture
    assert (texture.ground, texture.box) == ((9, 8, 7), (-0.8, 0.8, 1.6))
    lit = fl.draw(fl.load("sided.json"), 100).any(axis=0)
    assert np.count_nonzero(lit) == pytest.approx(75, abs=2)


def test_a_segmenter_and_an_export():
    outputs = load_network("segmenter.ckpt")(IMAGE).flatten()[:12]
    assert outputs.tolist() == pytest.approx(EXPECTED["segmenter"], rel=5e-3, abs=1e-3)
    features = load_backbone("weights.pth")(IMAGE).flatten()
    assert features.tolist() == pytest.approx(EXPECTED["weights"], rel=5e-3, abs=1e-3)


def test_a_stopped_training_run_ends_as_an_unbroken_one(cli):
    cli(*command("contrastive"))
    outputs = load_network("contrastive/checkpoints/last.ckpt")(IMAGE).flatten()
    assert outputs.tolist() == pytest.approx(EXPECTED["contrastive"], abs=2e-3)
    assert "has finished" in cli(*command("contrastive"))


def test_a_stopped_run_goes_on_from_its_state_and_names_the_settings_that_it_lacked(
    capsys, monkeypatch
):
    stored, begun = torch.load("deit/checkpoints/last.ckpt"), []

    def note(task):
        state = task.state_dict(), task.trainer.optimizers[0].state_dict()["state"]
        begun.extend([task.global_step, *deepcopy(state)])

    monkeypatch.setattr(fl.Classifier, "on_train_start", note)
    assert main(command("deit")) == 0
    assert re.search("goes on with .*data.rand_augment_chance=0.5", capsys.readouterr().err)
    assert (
        begun[0] == stored["global_step"] < torch.load("deit/checkpoints/last.ckpt")["global_step"]
    )
    torch.testing.assert_close(begun[1], stored["current_model_state"])
    torch.testing.assert_close(begun[2], stored["optimizer_states"][0]["state"])


def test_a_stopped_inversion_ends_as_an_unbroken_one(cli):
    cli(*command("splatted"))
    maps = fl.load("splatted/code.json").maps
    assert maps == pytest.approx(np.array(EXPECTED["splatted"]), abs=0.01)
    assert not Path("splatted/progress.ckpt").exists()


@pytest.mark.parametrize(("folder", "kept"), [("inverted", "triangle"), ("masked", "masks")])
def test_what_is_done_in_a_folder_is_not_done_again(cli, folder, kept):
    before = stamps(Path(folder, kept))
    cli(*command(folder))
    assert stamps(Path(folder, kept)) == before != {}


def test_a_database_is_completed(cli):
    first = Path("database/shard-000000.bin").stat().st_mtime_ns
    cli(*command("database"))
    assert len(Database("database")) == 4
    assert Path("database/shard-000000.bin").stat().st_mtime_ns == first


def test_an_evaluation_in_parts_is_completed(cli, results):
    cli(*command("evaluated"), "part=2/2")
    assert results.metrics("evaluated")["cases"] == 2


def test_a_sweep_is_kept_and_can_be_made_again(cli, refused, results):
    assert "summary.csv exists" in refused(*command("swept"))
    cli(*command("swept"), "overwrite=true")
    assert [row["size"] for row in results.table("swept/summary.csv")] == ["32", "64"]
