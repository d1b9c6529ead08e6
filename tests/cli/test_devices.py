"""What a run decides for GPUs, workers and signals, where the tests have only a CPU."""

import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from PIL import Image
from torch.optim.optimizer import _default_to_fused_or_foreach

from fractal_lab.cli.config import build, compose
from fractal_lab.cli.main import main
from fractal_lab.cli.training.trainer import make_trainer
from fractal_lab.data.photos import PhotoData
from fractal_lab.models.classifiers import Classifier
from fractal_lab.models.contrastive import Contrastive
from fractal_lab.models.nets.views import Views

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("visible", [None, "2,3"])
def test_a_local_job_sees_the_gpus_that_its_user_sees(cli, monkeypatch, own_environment, visible):
    os.environ.pop("CUDA_VISIBLE_DEVICES", None)
    os.environ.update({"CUDA_VISIBLE_DEVICES": visible} if visible else {})
    cli("convert", "fern", f"out={visible or 'all'}.json")
    words = ["code=${oc.env:CUDA_VISIBLE_DEVICES,all}.json", "hydra/launcher=submitit_local"]
    cli("convert", "-m", *words, "out=jobs")
    assert Path("jobs/0", f"{visible or 'all'}.json").is_file()


@pytest.mark.parametrize(
    ("words", "gpus"),
    [
        ("method=paper", 1),
        ("method=search,paper_small", 1),
        ("method=search", None),
        ("method=paper method.accelerator=cpu", None),
        ("method=paper hydra.launcher.gpus_per_node=2", 2),
    ],
)
def test_slurm_is_asked_for_a_gpu_if_the_method_uses_one(monkeypatch, words, gpus):
    asked = []

    def executor(self, **settings):
        asked.append(settings["gpus_per_node"])
        raise KeyboardInterrupt

    monkeypatch.setattr("submitit.AutoExecutor.__init__", lambda *_, **__: None)
    monkeypatch.setattr("submitit.AutoExecutor.update_parameters", executor)
    main(["invert", "-m", "a.png", "cluster=slurm", *words.split()])
    assert asked == [gpus]


def test_sigterm_leaves_a_splatting_run_its_best_code_and_its_state(
    ends, triangle_file, results, monkeypatch
):
    monkeypatch.setattr(
        "fractal_lab.inverse.splatting.module.SplatFit.on_train_batch_end",
        lambda *_: os.kill(os.getpid(), signal.SIGTERM) if _[-1] == 0 else None,
    )
    words = "method=paper_small ablation=no_lpips method.size=32 method.trajectories.count=9"
    assert ends("invert", triangle_file, *words.split(), "out=run")[0] == 143
    assert results.metrics("run")["interrupted"]
    assert Path("run/progress.ckpt").is_file()


@pytest.mark.parametrize(
    ("task", "setting", "shared"),
    [(Contrastive, [], True), (Classifier, [], False), (Contrastive, ["false"], False)],
)
def test_the_contrastive_task_shares_its_batch_norms_among_gpus(task, setting, shared):
    words = ["experiment=contrastive", "out=run", *(f"trainer.sync_batchnorm={x}" for x in setting)]
    sharing = make_trainer(compose("train", words), [], [])._accelerator_connector._layer_sync
    model = task(size=16, classes="ab", backbone="compact")
    gpus = SimpleNamespace(root_device=torch.device("cuda"))
    model.trainer = SimpleNamespace(world_size=2, strategy=gpus)
    kinds = {type(each) for each in (sharing.apply(model) if sharing else model).modules()}
    assert (torch.nn.SyncBatchNorm in kinds, torch.nn.BatchNorm2d in kinds) == (shared, not shared)


@pytest.mark.parametrize("name", ["deit", "visual_atom", "one_p_frac"])
def test_a_timm_recipe_applies_each_of_two_changes_half_the_time(name, photos, rng, monkeypatch):
    config = compose("train", [f"experiment={name}", *["data.root=photos"] * (name == "deit")])
    change = build(config.data).augmentation if name == "deit" else build(config.data.augmentation)
    applied = []
    monkeypatch.setattr(
        "torchvision.transforms.v2.RandAugment._apply_image_or_video_transform",
        lambda self, image, *_, **__: applied.append(1) or image,
    )
    for _ in range(200):
        change(rng, Image.new("RGB", (16, 16)))
    assert len(applied) == pytest.approx(200, abs=35)


@pytest.mark.parametrize("name", ["fsdp", "deepspeed_stage_3"])
def test_a_strategy_that_shards_the_weights_is_refused(refused, tiny, name):
    assert "weight decay" in refused("train", *tiny, f"trainer.strategy={name}")


def test_clipping_leaves_a_gpu_its_foreach_step(cli, quick, results, monkeypatch):
    asked = []
    monkeypatch.setattr(
        sys.modules["torch.optim.adam"],
        "_default_to_fused_or_foreach",
        lambda *a, **k: asked.append(1) or _default_to_fused_or_foreach(*a, **k),
    )
    cli("train", *quick, "trainer.gradient_clip_val=1")
    assert asked  # PyTorch chooses only if neither step is switched on or off


def test_views_need_no_border_padding(monkeypatch, rng):
    sample, images = torch.nn.functional.grid_sample, torch.full((64, 8, 8, 3), 200).byte()

    def without_border(planes, grid, mode="bilinear", padding_mode="zeros", align_corners=None):
        assert padding_mode == "zeros"
        return sample(planes, grid, mode, padding_mode, align_corners)

    monkeypatch.setattr("torch.nn.functional.grid_sample", without_border)
    views = Views(1.0, 0, 0, 0)(images, torch.from_numpy(rng.random((64, 11), np.float32)), 32)
    assert views.numpy() == pytest.approx(200, abs=0.01)


def test_workers_are_not_started_by_a_fork_server(photos, monkeypatch):
    monkeypatch.setattr("multiprocessing.get_start_method", lambda: "forkserver")
    loader = PhotoData("photos", workers=1).train_dataloader()
    assert loader.multiprocessing_context.get_start_method() == "fork"


def test_workers_use_a_large_machine(photos, monkeypatch):
    monkeypatch.setattr("fractal_lab.data.workers.core_count", lambda: 24)
    assert PhotoData("photos").worker_count() == 23
