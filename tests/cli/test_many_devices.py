import json
import os
import sys
from pathlib import Path

import pytest

from fractal_lab.formats.classes import save_classes
from fractal_lab.systems.classes import RandomClasses

FRACTAL_LAB = Path(sys.executable).with_name("fractal-lab")


@pytest.fixture
def ddp(tiny, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent), os.pathsep)
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo" if sys.platform == "linux" else "lo0")
    return [*tiny, "trainer=ddp", "trainer.devices=2", "model._target_=witness.Witness"]


def assert_one_shared_run(folder):
    first, second = (json.loads((folder / f"rank{rank}.json").read_text()) for rank in (0, 1))
    assert len(set(first["seen"] + second["seen"])) == 16
    assert first["weights"] == second["weights"]
    assert {path.name for path in (folder / "checkpoints").iterdir()} == {"best.ckpt", "last.ckpt"}
    save_classes(RandomClasses(3), "whole.json")
    assert (folder / "classes.json").read_text() == Path("whole.json").read_text()
    assert json.loads((folder / "metrics.json").read_text())["steps"] == 2


@pytest.mark.parametrize("how", ["command", "torchrun"])
def test_two_ranks_see_different_images_and_leave_one_folder(python, ddp, root, how):
    torchrun = [
        "-m",
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--rdzv-backend=c10d",
        "--rdzv-endpoint=127.0.0.1:0",
        "--local-addr=127.0.0.1",
    ]
    start = {
        "command": [FRACTAL_LAB, "train"],
        "torchrun": [*torchrun, root / "train.py"],
    }
    assert python(*start[how], *ddp).stdout.count("Wrote") == 1
    (folder,) = Path("runs").iterdir()
    assert_one_shared_run(folder)


def test_each_job_of_a_sweep_has_its_own_two_ranks(cli, ddp):
    cli("train", "-m", *ddp, "model.lr=0.001,0.002")
    (folder,) = Path("runs").iterdir()
    for job in "01":
        assert_one_shared_run(folder / job)
    assert len((folder / "summary.csv").read_text().splitlines()) == 3


def test_submitit_runs_a_job_with_its_local_launcher(cli, ddp):
    cli("train", "-m", *ddp, "cluster=local", "out=sweep")
    assert_one_shared_run(Path("sweep/0"))
    assert list(Path("sweep/.submitit").glob("*/*result.pkl"))
