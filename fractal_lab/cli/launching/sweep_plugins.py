"""What Hydra's plugins for SLURM and Optuna need to be told about a sweep."""

from omegaconf import DictConfig

from fractal_lab.cli.commands import Command
from fractal_lab.cli.config import metric_mode
from fractal_lab.cli.launching.arguments import quoted, values_by_key
from fractal_lab.cli.launching.sweep_jobs import sweep_config
from fractal_lab.errors import InputError

_GPUS_PER_NODE = "hydra.launcher.gpus_per_node"


def check_slurm_devices(config: DictConfig, overrides: list[str]) -> None:
    """Refuse to submit jobs to SLURM unless all have one given number of devices.

    SLURM needs a number of tasks, and the machine that submits cannot count a node's GPUs.

    Args:
        config: The result of `sweep_config`.
        overrides: Those of the whole sweep.
    """
    if "Slurm" not in config.hydra.launcher._target_ or "trainer" not in config:
        return
    is_swept = any(each.startswith("trainer.devices=") and "," in each for each in overrides)
    if is_swept or not isinstance(config.trainer.devices, int) or config.trainer.devices < 1:
        raise InputError(
            "cluster=slurm asks for one task a device, so it needs one number of them for all "
            "jobs. Add trainer.devices=N."
        )


def slurm_overrides(command: Command, config: DictConfig, overrides: list[str]) -> list[str]:
    """Ask SLURM for a GPU if an inversion method would use one, and the user has asked for none.

    Args:
        command: What each job runs.
        config: The result of `sweep_config`.
        overrides: Those of the whole sweep.

    Returns:
        The override to add, if any.
    """
    launcher = config.hydra.launcher
    given = values_by_key(overrides)
    if "Slurm" not in launcher._target_ or _GPUS_PER_NODE in given or "method" not in config:
        return []
    if launcher.gpus_per_node or launcher.gres or launcher.gpus_per_task:
        return []
    methods = [config.method]
    names = given.get("method", "").split(",")
    if len(names) > 1:
        others = [override for override in overrides if not override.startswith("method=")]
        methods = [sweep_config(command.name, [*others, f"method={name}"]).method for name in names]
    needs_gpu = any(method.get("accelerator", "cpu") != "cpu" for method in methods)
    return [f"{_GPUS_PER_NODE}=1"] if needs_gpu else []


def optuna_overrides(config: DictConfig, overrides: list[str]) -> list[str]:
    """Set what the user has left open of an Optuna study.

    Args:
        config: The result of `sweep_config`.
        overrides: Those of the whole sweep.

    Returns:
        The overrides to add; none for another sweeper.
    """
    sweeper = config.hydra.sweeper
    if "optuna" not in sweeper._target_:
        return []
    added = []
    defaults = {"hydra.sweeper.max_failure_rate": "1.0"}
    if "metric" in config and metric_mode(config) == "min":
        defaults["hydra.sweeper.direction"] = "minimize"
    if sweeper.storage and sweeper.study_name and sweeper.sampler.get("seed") is not None:
        import optuna

        # A study that goes on would draw its first trials again, and write into their folders.
        studies = optuna.get_all_study_summaries(sweeper.storage)
        done = sum(study.n_trials for study in studies if study.study_name == sweeper.study_name)
        if done:
            defaults["hydra.sweeper.sampler.seed"] = str(sweeper.sampler.seed + done)
            job_folder = quoted(f"{done}+${{hydra.job.num}}")
            added.append(f"hydra.sweep.subdir={job_folder}")
    given = values_by_key(overrides)
    return added + [f"{key}={value}" for key, value in defaults.items() if key not in given]
