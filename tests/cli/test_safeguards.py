"""Runs that could end with a wrong number."""

import json
import re
from pathlib import Path

import pytest
import torch

from fractal_lab.atomic import write_json

SCALED = ["trainer.precision=null", "+trainer.plugins=[{_target_:witness.scaler}]"]


def overflowing(first, last):
    return ["model._target_=witness.Overflowing", f"+model.first={first}", f"+model.last={last}"]


@pytest.mark.parametrize(
    ("setting", "cure"), [("family=leaves", "supervised"), ("dataset=julia", "regress")]
)
def test_images_that_an_experiment_would_not_train_on_are_refused(refused, quick, setting, cure):
    said = refused("train", *quick, setting, "out=run")
    assert setting in said
    assert f"experiment={cure}" in said


def test_a_huge_rate_stops_the_run_with_its_step(ends, tiny):
    words = ["model.optimizer=sgd", "model.lr=80", "trainer.max_epochs=20", "out=run"]
    code, said = ends("train", *tiny, "model.backbone=squeezenet1_1", *words)
    assert (code, bool(re.match(r"error: Training diverged at step \d+", said))) == (1, True)
    assert not Path("run/metrics.json").exists()


def test_divergence_keeps_the_last_sound_checkpoint(ends, quick, results, witness):
    code, said = ends("train", *quick, *overflowing(7, 7), "out=run")
    assert (code, "at step 7:" in said, "is that of step 4" in said) == (1, True, True)
    assert all(each.isfinite().all() for each in results.checkpoint("run")["state_dict"].values())


def test_an_overflow_that_the_scaler_skips_is_no_divergence(cli, ends, quick, results, witness):
    words = [*quick, *SCALED, "model.optimizer=sgd"]
    cli("train", *words, *overflowing(1, 2), "out=run")
    (optimizer,) = results.checkpoint("run")["optimizer_states"]
    assert not optimizer["param_groups"][0]["fused"]  # which would have left its momentum unfilled
    assert results.metrics("run")["steps"] == 12
    code, said = ends("train", *words, *overflowing(3, 99), "data.images=120", "out=lost")
    assert (code, "at step 3:" in said) == (1, True)


def test_the_weights_of_a_run_that_diverged_are_refused(refused, checkpoint, tiny, triangle_file):
    content = torch.load(checkpoint)
    content["state_dict"]["network.conv1.weight"][0] = torch.nan
    torch.save(content, "nan.ckpt")
    assert "diverged" in refused("export", "nan.ckpt")
    assert "diverged" in refused("predict", triangle_file, "checkpoint=nan.ckpt")
    assert "diverged" in refused("train", *tiny, "model.pretrained=nan.ckpt")


def test_json_never_holds_nan():
    write_json("a.json", {"a": [float("nan"), -float("inf"), 0.1], "NaN": "NaN"})
    assert json.loads(Path("a.json").read_text()) == {"a": [None, None, 0.1], "NaN": "NaN"}


@pytest.mark.parametrize(
    "setting", ["trainer.check_val_every_n_epoch=2", "trainer.max_steps=6", "model.ema=0.5"]
)
def test_the_metrics_are_those_of_the_saved_weights(cli, photos, tune, results, setting):
    words = ["experiment=finetune", f"data.root={photos}", *tune, "trainer.max_epochs=3"]
    cli("train", *words, setting, "metric=val/loss", "out=run")
    said = results.metrics("run")
    for name, key in (("last", "val/loss"), ("best", "best/val/loss")):
        printed = cli("test", f"run/checkpoints/{name}.ckpt", f"data.root={photos}", f"out={name}")
        assert results.metrics(name)["test/loss"] == pytest.approx(said[key], rel=1e-5)
    held_out = [row for row in results.table("run/samples.csv") if row["split"] == "val"]
    assert f"on {len(held_out)} images (held-out)" in printed
    assert "chose best.ckpt" in printed
    assert results.checkpoint("run", "best")["global_step"] == said["best/step"]
    logged = [row["val/loss"] for row in results.table("run/logs/version_0/metrics.csv")]
    assert said["best/val/loss"] == pytest.approx(min(map(float, filter(None, logged))))


def test_callbacks_and_loggers_come_from_the_config(cli, ends, quick, results, witness):
    assert ends("train", *quick, "+trainer.callbacks=[{_target_:witness.Crash,batch:2}]")[0] == 1
    words = ["callbacks=[early_stopping,lr_monitor]", "+callbacks.early_stopping.min_delta=9"]
    words += ["callbacks.early_stopping.patience=1", "trainer.log_every_n_steps=1"]
    cli("train", *quick, *words, "logger=[csv,tensorboard]", "out=run")
    assert results.metrics("run")["steps"] == results.checkpoint("run")["global_step"] == 8
    assert "lr-AdamW/pg1" in results.table("run/logs/version_0/metrics.csv")[0]
    events = b"".join(p.read_bytes() for p in Path("run/tensorboard/version_0").glob("events*"))
    assert b"val/accuracy" in events


def test_a_users_own_experiment_is_found_in_a_config_dir(cli, refused):
    Path("my configs/experiment").mkdir(parents=True)
    Path("my configs/experiment/mine.yaml").write_text(
        "# @package _global_\ndefaults: [quick, _self_]\nmodel: {lr: 0.123}\n"
    )
    shown = cli("train", "--config-dir", "my configs", "experiment=mine", "--cfg")
    assert ("lr: 0.123" in shown, "resnet18" in shown) == (True, True)
    assert "needs a folder" in refused("train", "--config-dir=absent", "experiment=mine")


def test_a_failed_job_stands_in_the_summary_and_a_study_goes_on(cli, ends, quick, results):
    words = ["train", "-m", *quick, "trainer.max_epochs=1", "model.momentum=0.5,7"]
    assert ends(*words, "out=grid")[0] == 1
    good, bad = results.table("grid/summary.csv")
    assert (good["steps"], good["failed"], bad["failed"][:16]) == ("4", "", "momentum must be")
    words += ["sweep=optuna", "hydra.sweeper.n_trials=3", "metric=val/loss", "out=study"]
    words += ["hydra.sweeper.storage=sqlite:///study.db", "hydra.sweeper.study_name=s"]
    cli(*words)
    cli(*words, "resume=true")
    rows = results.table("study/summary.csv")
    assert (len(rows), {row["model.momentum"] for row in rows}) == (6, {"0.5", "7"})
    import optuna

    study = optuna.load_study("s", "sqlite:///study.db")
    assert (len(study.trials), study.direction.name) == (6, "MINIMIZE")
