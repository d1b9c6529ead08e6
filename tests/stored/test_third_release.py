"""What the third release wrote: version 1 with further keys. Never write these files again.

`results.tar.xz` holds its inputs and results folders. `expected.json` has the command that made
each, what an unbroken run gave, and the pictures that each run held out.
"""

import json
import os
import shutil
import tarfile
import time
from pathlib import Path

import numpy as np
import pytest
import torch

import fractal_lab as fl
from fractal_lab.formats.database import Database

STORED = Path(__file__).parent / "v1_third"
EXPECTED = json.loads((STORED / "expected.json").read_text())
IMAGE = (torch.arange(16 * 16 * 3) * 7 % 251).view(1, 16, 16, 3).byte()


@pytest.fixture(autouse=True)
def unpacked(in_scratch_folder):
    with tarfile.open(STORED / "results.tar.xz") as archive:
        archive.extractall(filter="data")


def command(name):
    return EXPECTED["commands"][name].split()


def outputs_of(path):
    network = fl.load_network(path)
    return network(IMAGE[..., : network.channels]).flatten()[:12].tolist()


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*.*") if path.is_file()}


@pytest.mark.parametrize("name", EXPECTED["ink"])
def test_codes(name):
    ink = fl.draw(fl.load(f"codes/{name}.json"), 64).mean()
    assert ink == pytest.approx(EXPECTED["ink"][name], rel=0.05)


@pytest.mark.parametrize("name", EXPECTED["outputs"])
def test_a_stopped_training_run_ends_as_an_unbroken_one(cli, name):
    cli(*command(name))
    found = outputs_of(f"{name}/checkpoints/last.ckpt")
    assert found == pytest.approx(EXPECTED["outputs"][name], abs=2e-3)
    assert "has finished" in cli(*command(name))


def test_a_finished_run_is_left_as_it_is(cli):
    before = stamps("finished")
    assert "has finished" in cli(*command("finished"))
    assert stamps("finished") == before


def test_exports():
    for name in ("weights.pth", "weights.safetensors", "classifier.safetensors"):
        features = fl.load_backbone(name)(IMAGE).flatten().tolist()
        assert features == pytest.approx(EXPECTED["features"], abs=1e-3)
    for name, run in (("classifier.safetensors", "tuned"), ("unet.pth", "segmented")):
        assert outputs_of(name) == pytest.approx(EXPECTED["outputs"][run], abs=2e-3)
    assert outputs_of("unet.safetensors") == outputs_of("unet.pth")


def test_a_stopped_inversion_ends_as_an_unbroken_one(cli):
    cli(*command("splatted"))
    maps = fl.load("splatted/code.json").maps
    assert maps == pytest.approx(np.array(EXPECTED["splatted"]), abs=0.01)


@pytest.mark.parametrize(("folder", "kept"), [("inverted", "triangle"), ("masked", "masks")])
def test_what_is_done_in_a_folder_is_not_done_again(cli, folder, kept):
    before = stamps(Path(folder, kept))
    cli(*command(folder))
    assert stamps(Path(folder, kept)) == before != {}


def test_work_in_parts_is_completed(cli, results):
    cli(*command("database"), "part=2/2")
    assert len(Database("database")) == 4
    cli(*command("evaluated"), "part=2/2")
    assert results.metrics("evaluated")["cases"] == 2


@pytest.mark.parametrize(("name", "cause"), [("swept", "summary.csv"), ("tested", "metrics.json")])
def test_a_finished_result_is_kept(refused, name, cause):
    assert f"{cause} exists" in refused(*command(name))


def where_it_was_trained(run, root):
    """Put the folder that a stored checkpoint names where its pictures have been unpacked."""
    content = torch.load(path := f"{run}/checkpoints/last.ckpt")
    content["data_origin"]["root"] = str(Path(root).resolve())
    if content["data_origin"]["table"]:
        content["data_origin"]["table"] = str(Path("labels.csv").resolve())
    torch.save(content, path)
    os.utime(path, (time.time() - 1,) * 2)
    for folder in Path(root).iterdir():
        os.utime(folder, (time.time() - 2,) * 2)
    return ["test", path, "data.workers=0", "out=scored"]


@pytest.mark.parametrize("run", EXPECTED["held_out"])
def test_a_checkpoint_is_tested_on_what_its_run_held_out(cli, results, run):
    root = "boxes" if run == "segmented" else "photos"
    words = where_it_was_trained(run, root)
    shutil.copytree(root, "copy")
    cli(*words, "data.root=copy")
    scored = [row["picture"] for row in results.table("scored/scores.csv")]
    assert scored == EXPECTED["held_out"][run]


@pytest.mark.parametrize("run", ["tuned", "segmented"])
def test_a_checkpoint_is_not_tested_on_a_folder_that_has_changed(refused, run):
    root = "boxes" if run == "segmented" else "photos"
    words = where_it_was_trained(run, root)
    for path in list(Path(root).glob("*/[01].png")):
        path.unlink()
    assert "has changed or is gone" in refused(*words, f"data.root={root}")


def test_a_checkpoint_whose_folder_is_gone_knows_it_by_its_counts(cli, refused, results):
    content = torch.load("tuned/checkpoints/last.ckpt")
    content["data_origin"]["root"] = "gone"
    torch.save(content, "a.ckpt")
    cli("test", "a.ckpt", "data.root=photos", "data.workers=0", "out=scored")
    assert [x["picture"] for x in results.table("scored/scores.csv")] == EXPECTED["held_out"][
        "tuned"
    ]
    shutil.rmtree("divided/test")
    assert "data.split=all" in refused("test", "a.ckpt", "data.root=divided")
