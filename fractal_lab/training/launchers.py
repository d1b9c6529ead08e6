"""What a launcher or a scheduler has told this process about the others of its job."""

import os


def launched_ranks() -> int:
    """Return how many ranks torchrun, or the command, has started; 0 if neither has."""
    return int(os.getenv("WORLD_SIZE", "1")) if "LOCAL_RANK" in os.environ else 0


def slurm_tasks() -> int:
    """Return how many tasks `srun` has started; 0 outside SLURM, in a batch script or a shell."""
    tasks = int(os.getenv("SLURM_STEP_NUM_TASKS") or os.getenv("SLURM_NTASKS") or 0)
    if os.getenv("SLURM_JOB_NAME") in ("bash", "interactive"):
        return tasks if tasks > 1 and "SLURM_STEP_NUM_TASKS" in os.environ else 0
    is_batch_script = os.getenv("ENVIRONMENT") == "BATCH" and "SLURM_STEP_ID" not in os.environ
    return 0 if is_batch_script else tasks


def is_first() -> bool:
    """Return whether this is the one process of its job that speaks for it."""
    names = ["RANK", "LOCAL_RANK", "NODE_RANK"]
    if slurm_tasks():
        names.append("SLURM_PROCID")
    return all(os.getenv(name, "0") == "0" for name in names)
