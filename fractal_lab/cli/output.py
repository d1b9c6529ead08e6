"""Where results go, and that earlier ones stay."""

import os
from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path

from fractal_lab.cli.tasks import slurm_tasks
from fractal_lab.errors import InputError

_KEY = "fractal_lab/out"


def dated_folder(command: str, nodes: int = 1) -> Path:
    """A new folder's name under `runs/`; the same one in every process of a job on `nodes`."""
    folder = Path("runs") / f"{command}-{datetime.now():%Y-%m-%d_%H-%M-%S}"
    if folder.exists():
        folder = folder.with_name(f"{folder.name}-{os.getpid()}")
    if int(os.environ.get("WORLD_SIZE", 1)) > 1 and "RANK" in os.environ:
        from torch.distributed import rendezvous

        store, rank, _ = next(rendezvous("env://"))
        if rank == 0:
            store.set(_KEY, str(folder))
        return Path(store.get(_KEY).decode())
    if slurm_tasks() > 1:
        step = os.getenv("SLURM_STEP_ID", "0")
        return folder.with_name(f"{command}-{os.environ['SLURM_JOB_ID']}.{step}")
    if nodes > 1 and {"MASTER_ADDR", "MASTER_PORT", "NODE_RANK"} <= os.environ.keys():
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


def claim(result: Path, overwrite: bool, cure: str = "") -> None:
    """Refuse, before the work, a `result` file that is taken or could not be written."""
    try:
        if result.is_dir():
            raise InputError(f"Cannot write {result}: it is a folder.")
        if result.exists() and not overwrite:
            raise InputError(f"{result} exists. Choose another out, {cure}or add overwrite=true.")
        nearest = next(folder for folder in result.absolute().parents if folder.exists())
    except OSError as error:
        raise InputError(f"Cannot write {result}: {error.strerror}.") from None
    if not nearest.is_dir():
        raise InputError(f"Cannot write {result}: {nearest} is a file, not a folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot write {result}: {nearest} is read-only.")


def claim_all(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """`claim` each file that a command writes, since another may have written one of that name."""
    for name in names:
        claim(folder / name, overwrite)


def begins_with(path: Path, head: str) -> bool:
    """Whether `path` is a file that starts with `head`: a summary of ours."""
    if not os.path.isfile(path):  # noqa: PTH113
        return False
    with path.open("rb") as file:
        return file.read(len(head)) == head.encode()
