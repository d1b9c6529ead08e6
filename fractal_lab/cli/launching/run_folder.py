"""The folder of a run that was given no `out`."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from fractal_lab.training.launchers import slurm_tasks

_RUNS = Path("runs")
_KEY = "fractal_lab/out"


@contextmanager
def run_folder(command: str, config: DictConfig) -> Iterator[Path]:
    """`out`, or a new folder under `runs/`, which is removed again if it stays empty."""
    if config.out is not None:
        yield Path(config.out)
        return
    name = f"{command}-{datetime.now():%Y-%m-%d_%H-%M-%S}"
    made = [] if _RUNS.exists() else [_RUNS]
    try:  # at once, or two commands that start in one second would share it
        (folder := _RUNS / name).mkdir(parents=True)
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
    """One folder for every process of the job."""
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
    if nodes not in (None, 1) and {"MASTER_ADDR", "MASTER_PORT", "NODE_RANK"} <= os.environ.keys():
        return _first_nodes(folder, nodes)
    return folder


def _first_nodes(folder: Path, nodes: int) -> Path:
    """The first node's `folder`. The nodes meet on the port that their ranks will use after."""
    from torch.distributed import TCPStore

    node, address, port = (os.environ[n] for n in ("NODE_RANK", "MASTER_ADDR", "MASTER_PORT"))
    store = TCPStore(address, int(port), nodes, node == "0", timedelta(minutes=30))
    if node == "0":
        store.set(_KEY, str(folder))
    name = store.get(_KEY).decode()
    store.set(f"{_KEY}/{node}", "")
    if node == "0":
        store.wait([f"{_KEY}/{other}" for other in range(nodes)])
    return Path(name)
