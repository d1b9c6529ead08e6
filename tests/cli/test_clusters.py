"""The decisions that are taken for schedulers and devices that the tests do not have."""

import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch

from fractal_lab.cli.commands import COMMANDS
from fractal_lab.cli.config import compose
from fractal_lab.cli.launching.arguments import parse
from fractal_lab.cli.launching.cluster import accelerator_for
from fractal_lab.cli.launching.run_folder import run_folder
from fractal_lab.cli.training.trainer import make_trainer, needs_ranks
from fractal_lab.data.photos import PhotoData
from fractal_lab.data.workers import cores_of_rank
from fractal_lab.ops import backends, reference

SRUN = "SLURM_JOB_ID=7 SLURM_PROCID=0 SLURM_LOCALID=0 SLURM_NODEID=0"


@pytest.fixture
def given(own_environment):
    return lambda text: os.environ.update(word.split("=") for word in text.split())


@pytest.mark.parametrize(
    ("environment", "words"),
    [
        (f"{SRUN} SLURM_NTASKS=2 SLURM_NTASKS_PER_NODE=2", ""),
        (f"{SRUN} SLURM_NTASKS=2", ""),
        (f"{SRUN} SLURM_NTASKS=1", "trainer=ddp trainer.devices=2"),
        (f"{SRUN} SLURM_NTASKS=4 SLURM_NNODES=2", "trainer=ddp trainer.devices=2"),
        (f"{SRUN} SLURM_NTASKS=2 SLURM_STEP_NUM_TASKS=2 SLURM_JOB_NAME=bash", ""),
        ("WORLD_SIZE=2 RANK=0 LOCAL_RANK=0", ""),
    ],
)
def test_processes_that_are_not_one_a_device_are_refused(given, refused, tiny, environment, words):
    given(environment)
    assert "started" in refused("train", *tiny, *words.split(), "out=run")


@pytest.mark.parametrize(
    ("environment", "starts_ranks"),
    [(f"{SRUN} SLURM_NTASKS=2", False), (f"{SRUN} SLURM_NTASKS=2 ENVIRONMENT=BATCH", True)],
)
def test_srun_starts_the_ranks_and_a_batch_script_does_not(given, tiny, environment, starts_ranks):
    given(environment)
    config = compose("train", [*tiny, "trainer=ddp", "trainer.devices=2", "out=run"])
    assert needs_ranks(make_trainer(config, [], [])) == starts_ranks


def test_submitit_is_asked_for_a_number_of_tasks(refused, monkeypatch, tiny):
    words = ["train", "-m", *tiny, "cluster=slurm", "trainer=ddp"]
    assert "trainer.devices=N" in refused(*words)
    asked = []

    def executor(self, **settings):
        asked.append(settings)
        raise KeyboardInterrupt

    monkeypatch.setattr("submitit.AutoExecutor.__init__", lambda *_, **__: None)
    monkeypatch.setattr("submitit.AutoExecutor.update_parameters", executor)
    from fractal_lab.cli.main import main

    main([*words, "trainer.devices=4", "trainer.num_nodes=2"])
    main(["generate", "count=8", "part=all/4", "cluster=slurm"])
    keys = ("nodes", "tasks_per_node", "gpus_per_node")
    assert [[each[key] for key in keys] for each in asked] == [[2, 4, 4], [1, 1, None]]


@pytest.mark.parametrize(
    ("environment", "cores"),
    [
        ("", 8),
        ("SLURM_JOB_ID=7", 8),
        ("SLURM_JOB_ID=7 SLURM_NTASKS=4 SLURM_CPUS_ON_NODE=16", 4),
        ("SLURM_JOB_ID=7 SLURM_NTASKS=4 SLURM_CPUS_PER_TASK=6", 6),
        ("SLURM_JOB_ID=7 SLURM_NTASKS=4 SLURM_CPUS_PER_TASK=32 LOCAL_RANK=1", 8),
    ],
)
def test_four_ranks_share_32_cores(given, monkeypatch, environment, cores):
    monkeypatch.setattr("fractal_lab.data.workers.core_count", lambda: 32)
    given(environment)
    assert cores_of_rank(4) == cores


def test_two_nodes_agree_on_one_folder(given, python):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        given(f"MASTER_ADDR=127.0.0.1 MASTER_PORT={probe.getsockname()[1]} NODE_RANK=0")
    script = (
        "from fractal_lab.cli.launching.run_folder import OmegaConf, run_folder\n"
        "config = OmegaConf.create({'out': None, 'trainer': {'num_nodes': 2}})\n"
        "with run_folder('other', config) as folder: print(folder)"
    )
    config = compose("train", ["experiment=quick", "trainer.num_nodes=2"])
    with ThreadPoolExecutor() as pool:
        other = pool.submit(python, "-c", script, NODE_RANK="1")
        with run_folder("train", config) as folder:
            assert str(folder) == other.result().stdout.strip()


def test_one_of_several_ranks_downloads(monkeypatch):
    fetched = []

    class Fetched(list):
        def __init__(self, root, train, download=False):
            if download:
                fetched.append(time.sleep(0.2))
            if not fetched:
                raise RuntimeError("Dataset not found")
            self.targets = self[:] = [0, 1, 0, 1]

    monkeypatch.setattr("torchvision.datasets.CIFAR10", Fetched)
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda _: PhotoData("kept", dataset="CIFAR10", download=True), range(3)))
    assert len(fetched) == 1


def test_the_manuals_ddp_lines_take_the_cpu_beside_an_apple_gpu(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    for words, kind in (("trainer=ddp trainer.devices=2", "cpu"), ("", "auto")):
        overrides = parse(COMMANDS["train"], ["experiment=quick", *words.split()]).overrides
        assert accelerator_for(compose("train", overrides).trainer) == kind


def test_triton_without_a_c_compiler_falls_back(monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(Path.cwd()))
    with pytest.warns(UserWarning, match="no C compiler"):
        assert backends.backend.__wrapped__("cuda") is reference
