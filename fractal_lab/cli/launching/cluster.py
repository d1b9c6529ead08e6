"""Who started this process, and whether that agrees with the trainer's devices."""

import os
from typing import Any

import torch
from pytorch_lightning.plugins.environments import (
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

from fractal_lab.errors import InputError
from fractal_lab.training.launchers import launched_ranks, slurm_tasks


def accelerator_for(settings: dict[str, Any]) -> Any:
    """`trainer.accelerator`. Lightning's `auto` picks Apple's GPU, which is one and has no DDP."""
    devices = settings.get("devices")
    several = str(settings.get("strategy")).startswith("ddp") or (
        isinstance(devices, int) and devices > 1
    )
    if settings.get("accelerator") == "auto" and several and torch.backends.mps.is_available():
        return "cpu"
    return settings.get("accelerator", "auto")


def precision_for(settings: dict[str, Any]) -> Any:
    """`trainer.precision`. `auto` takes bfloat16 where the device computes in it natively."""
    if settings.get("precision") != "auto":
        return settings.get("precision")
    accelerator = accelerator_for(settings)
    if accelerator != "cpu" and torch.cuda.is_available():
        native = torch.cuda.is_bf16_supported(including_emulation=False)
    elif accelerator != "cpu" and torch.backends.mps.is_available():
        native = False
    else:  # PyTorch has no public way to ask a CPU in all the versions that we support
        native = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    return "bf16-mixed" if native else "32-true"


def environment_for(devices: object) -> list[Any]:
    """Lightning's plugin for this kind of job, where its own choice would be wrong.

    Left to itself it takes a batch script, and each rank that we start in one, for SLURM's first
    task. It also requeues a job from a checkpoint of its own.
    """
    if TorchElasticEnvironment.detect() or "SLURM_JOB_ID" not in os.environ:
        return []
    if launched_ranks() or not (tasks := slurm_tasks()):
        return [LightningEnvironment()]
    # Lightning insists on this, which --ntasks does not set; `check_tasks` does its work.
    each = devices if isinstance(devices, int) else tasks // int(os.getenv("SLURM_NNODES", "1"))
    os.environ.setdefault("SLURM_NTASKS_PER_NODE", str(each))
    return [SLURMEnvironment(auto_requeue=False)]


def check_tasks(devices: int, nodes: int) -> None:
    """Refuse a job whose processes are not one a device: each would train the whole run."""
    wanted = f"trainer.devices={devices} on {nodes} node{'s' * (nodes > 1)}"
    if ranks := launched_ranks():
        if ranks != devices * nodes:
            raise InputError(
                f"{ranks} processes were started for {wanted}. Give trainer=ddp, and as many "
                "trainer.devices and trainer.num_nodes as the launcher was given."
            )
    elif tasks := slurm_tasks():
        layout = (
            os.getenv("SLURM_NTASKS_PER_NODE", str(devices)),
            os.getenv("SLURM_NNODES", str(nodes)),
        )
        if tasks != devices * nodes or layout != (str(devices), str(nodes)):
            raise InputError(
                f"SLURM started {tasks} task{'s' * (tasks > 1)} for {wanted}. It takes one task a "
                "device: set --ntasks-per-node to trainer.devices and --nodes to num_nodes."
            )
