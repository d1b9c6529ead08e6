"""What a launcher or a scheduler has told this process about the others of its job."""

import os


def launched_ranks() -> int:
    """How many ranks torchrun, or the command, has started; 0 if neither has."""
    return int(os.getenv("WORLD_SIZE", "1")) if "LOCAL_RANK" in os.environ else 0


def slurm_tasks() -> int:
    """How many tasks `srun` has started; 0 outside SLURM, in a batch script or in a shell."""
    setting = os.environ.get
    tasks = int(setting("SLURM_STEP_NUM_TASKS") or setting("SLURM_NTASKS") or 0)
    if setting("SLURM_JOB_NAME") in ("bash", "interactive"):
        return tasks if tasks > 1 and "SLURM_STEP_NUM_TASKS" in os.environ else 0
    return 0 if setting("ENVIRONMENT") == "BATCH" and "SLURM_STEP_ID" not in os.environ else tasks


def is_first() -> bool:
    """Whether this is the one process of its job that speaks for it."""
    names = ("RANK", "LOCAL_RANK", "NODE_RANK", *["SLURM_PROCID"] * bool(slurm_tasks()))
    return all(os.getenv(name, "0") == "0" for name in names)
