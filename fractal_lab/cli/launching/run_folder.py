"""The folder of a run that was given no `out`."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from fractal_lab.training.launchers import slurm_tasks

NODE_VARIABLES = frozenset({"MASTER_ADDR", "MASTER_PORT", "NODE_RANK"})
"""The environment by which nodes find each other when no launcher has started them."""

_RUNS = Path("runs")
_KEY = "fractal_lab/out"


@contextmanager
def run_folder(command: str, config: DictConfig) -> Iterator[Path]:
    """Provide the folder of a run.

    Args:
        command: The command's name, with which that of a new folder begins.
        config: The run's settings.

    Yields:
        `config.out`, or without one a new folder under `runs/`, which is the same for all
        processes of the job. That is removed again if it stays empty.
    """
    if config.out is not None:
        yield Path(config.out)
        return
    name = f"{command}-{datetime.now():%Y-%m-%d_%H-%M-%S}"
    made = [] if _RUNS.exists() else [_RUNS]
    folder = _RUNS / name
    try:  # at once, or two commands that start in one second would share it
        folder.mkdir(parents=True)
        made.insert(0, folder)
    except FileExistsError:
        folder = _RUNS / f"{name}-{os.getpid()}-{secrets.token_hex(2)}"
    try:
        yield _agreed(folder, command, config)
    finally:
        for each in made:
            with suppress(OSError):
                each.rmdir()


def _agreed(folder: Path, command: str, config: DictConfig) -> Path:
    """Return one folder for every process of the job, each of which proposes its own `folder`."""
    if int(os.environ.get("WORLD_SIZE", 1)) > 1 and "RANK" in os.environ:
        from torch.distributed import rendezvous

        store, rank, _ = next(rendezvous("env://"))
        if rank == 0:
            store.set(_KEY, str(folder))
        return Path(store.get(_KEY).decode())
    if slurm_tasks() > 1:
        step = os.getenv("SLURM_STEP_ID", "0")
        return folder.with_name(f"{command}-{os.environ['SLURM_JOB_ID']}.{step}")
    nodes = OmegaConf.select(config, "trainer.num_nodes")
    if nodes not in (None, 1) and NODE_VARIABLES.issubset(os.environ):
        return _folder_of_first_node(folder, nodes)
    return folder


def _folder_of_first_node(folder: Path, nodes: int) -> Path:
    """Return the first node's `folder`. The nodes meet on the port that their ranks use later."""
    from torch.distributed import TCPStore

    node = os.environ["NODE_RANK"]
    address = os.environ["MASTER_ADDR"]
    port = int(os.environ["MASTER_PORT"])
    is_first_node = node == "0"
    store = TCPStore(address, port, nodes, is_first_node, timedelta(minutes=30))
    if is_first_node:
        store.set(_KEY, str(folder))
    name = store.get(_KEY).decode()
    store.set(f"{_KEY}/{node}", "")
    if is_first_node:  # it holds the store, which must last until all have read the name
        store.wait([f"{_KEY}/{other}" for other in range(nodes)])
    return Path(name)
