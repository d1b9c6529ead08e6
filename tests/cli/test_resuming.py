import os
import shutil
import time
from pathlib import Path

import pytest

from fractal_lab.cli.config import compose
from fractal_lab.cli.training.logs import make_loggers


def stop(kind, batch):
    return [f"+callbacks.stop._target_=witness.{kind}", f"+callbacks.stop.batch={batch}"]


@pytest.mark.parametrize(
    "settings",
    [
        "data.cache=3 data.workers=1 model.drop_path=0.2",
        "trainer.max_steps=11 trainer.check_val_every_n_epoch=2 model.schedule=cosine",
        "trainer.accumulate_grad_batches=3 model.ema=0.5 model.mixup=1 model.cutmix=1",
        "model.schedule=plateau model.lr=0.05 trainer.limit_train_batches=3",
    ],
)
def test_a_run_that_is_stopped_again_and_again_ends_as_an_unbroken_one(
    cli, ends, quick, results, witness, settings
):
    words = ["train", *quick, *settings.split(), "trainer.log_every_n_steps=1", "resume=true"]
    cli(*words, "out=whole")
    for batch in (1, 4, 5, 8):
        assert ends(*words, *stop("Signal", batch), "out=run")[0] == 143
    assert not Path("run/metrics.json").exists()
    assert ends(*words, *stop("Crash", 9), "checkpoint.steps=1", "out=run")[0] == 1
    shutil.move("run", "moved")
    cli(*words, "out=moved")
    assert results.gap("whole", "moved") == 0
    whole, moved = ({**results.metrics(run), "seconds": 0} for run in ("whole", "moved"))
    assert whole == moved
    whole, moved = (results.checkpoint(run)["lr_schedulers"] for run in ("whole", "moved"))
    assert whole == moved
    assert [path.name for path in Path("moved/logs").iterdir()] == ["version_0"]
    whole, moved = (
        [row for row in results.table(f"{run}/logs/version_0/metrics.csv") if row["val/loss"]]
        for run in ("whole", "moved")
    )
    assert [row["val/loss"] for row in whole] == [row["val/loss"] for row in moved] != []


def test_another_memory_format_goes_on_and_another_schedule_is_refused(
    cli, ends, refused, quick, results, witness
):
    words = ["train", *quick, "resume=true"]
    cli(*words, "out=whole")
    ends(*words, *stop("Crash", 9), "out=run")
    for change in (
        "trainer.accumulate_grad_batches=2",
        "trainer.limit_train_batches=2",
        "model.ema=0.9",
    ):
        assert f"not {change.partition('=')[2]}." in refused(*words, change, "out=run")
    assert "has 1 devices, not 2" in refused(*words, "trainer=ddp", "trainer.devices=2", "out=run")
    cli(*words, "model.channels_last=true", "out=run")
    assert results.gap("whole", "run") < 1e-4
    before = Path("run/metrics.json").read_bytes()
    assert "has finished" in cli(*words, "out=run")
    assert Path("run/metrics.json").read_bytes() == before


def test_an_overwritten_run_leaves_nothing_to_be_taken_for_the_new_one(cli, ends, quick, witness):
    cli("train", *quick, "out=run")
    ends("train", *quick, "seed=1", *stop("Crash", 2), "overwrite=true", "out=run")
    assert not [*Path("run/checkpoints").iterdir(), *Path("run").glob("metrics.json")]


@pytest.fixture
def slurm(own_environment):
    job = {"JOB_ID": 77, "NTASKS": 1, "PROCID": 0, "LOCALID": 0, "NODEID": 0, "JOB_NAME": "job"}
    os.environ.update({f"SLURM_{key}": str(value) for key, value in job.items()})


def test_a_requeue_checkpoint_of_lightnings_is_never_used(cli, quick, results, slurm):
    cli("train", *quick, "out=whole")
    cli("train", *quick, "seed=1", "trainer.max_epochs=1", "out=run")
    shutil.copy("run/checkpoints/last.ckpt", "run/hpc_ckpt_1.ckpt")
    cli("train", *quick, "overwrite=true", "out=run")
    assert results.gap("whole", "run") == 0


def test_slurms_warning_saves_the_run_and_requeues_it(
    ends, quick, results, slurm, witness, monkeypatch
):
    asked = []
    monkeypatch.setattr("subprocess.run", lambda words, **_: asked.append(words))
    code, _ = ends("train", *quick, *stop("Signal", 6), "+callbacks.stop.name=SIGUSR1", "out=run")
    assert (code, asked) == (138, [["scontrol", "requeue", "77"]])
    assert results.checkpoint("run")["global_step"] == 6


def test_submitit_requeues_a_run_only_once_it_is_saved(ends, quick, results, slurm, witness):
    import signal

    def requeue(*_):
        raise OSError(f"requeued at {results.checkpoint('run')['global_step']}")

    os.environ["SUBMITIT_EXECUTOR"] = "slurm"
    earlier = signal.signal(signal.SIGUSR2, requeue)
    ending = ends("train", *quick, *stop("Signal", 6), "+callbacks.stop.name=SIGUSR2", "out=run")
    signal.signal(signal.SIGUSR2, earlier)
    assert ending == (1, "error: requeued at 6")


def test_a_resumed_run_keeps_its_wandb_run():
    for name in ("run-20260101_100000-old", "offline-run-20260102_090000-ab12cd"):
        Path("run/wandb", name).mkdir(parents=True)
    config = compose("train", ["experiment=quick", "logger=wandb", "out=run"])
    assert [make_loggers(config, flag)[0].version for flag in (True, False)] == ["ab12cd", None]


def test_two_ranks_end_on_sigterm_and_go_on_to_the_same_weights(ends, cli, quick, results, forked):
    words = ["train", *quick, "data.images=120", "trainer.max_epochs=1", "resume=true"]
    words += ["trainer=ddp", "trainer.devices=2"]
    assert ends(*words, *stop("Signal", 3), "+callbacks.stop.parent=true", "out=run")[0] == 143
    assert time.time() - Path("run/checkpoints/last.ckpt").stat().st_mtime < 15
    assert 3 <= results.checkpoint("run")["global_step"] < 15
    for out in ("run", "whole"):
        cli(*words, f"out={out}")
    assert results.gap("run", "whole") == 0
