"""What the first two releases stored of a training run, in today's form."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from fractal_lab.compat.settings import OF_TRAINING, earlier_defaults
from fractal_lab.errors import InputError

_QUESTIONS = (
    *("groups", "spellings", "no_label", "multi_label", "foreground", "upright_masks", "channel"),
)


def upgraded_run(
    checkpoint: dict[str, Any], path: Path, today: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The `run` entry of the `checkpoint` at `path`, and the defaults that it must get back.

    Args:
        today: The settings of the command that would go on with it.
    """
    run = dict(checkpoint.get("run") or _first_release(checkpoint, path))
    run.pop("root", None)
    run.setdefault("most_workers", 8)
    if run["config"] is None:
        return run, {}
    changes = {}
    if "PhotoData" in today["data"]["_target_"] or "MaskData" in today["data"]["_target_"]:
        changes = _take_answers(run["config"]["data"], today)
    if "command" in run["config"]:
        return run, changes
    for key in ("levels", "colors"):  # the first release had neither, so any value may be given
        if today["data"].get(key, "auto") != "auto":
            run["config"]["data"].setdefault(key, today["data"][key])
    return run, changes | earlier_defaults(today, run["config"], OF_TRAINING)


def _take_answers(stored: dict[str, Any], today: dict[str, Any]) -> dict[str, Any]:
    """Let a run from before the index answer its questions. Returns the crop that it had."""
    if "groups" in stored:
        return {}
    for key, value in today["data"].items():
        if key in _QUESTIONS and stored.get(key, "auto") == "auto":
            stored[key] = value
    for role, names in (today["data"].get("columns") or {}).items():
        columns = stored["columns"] = stored.get("columns") or {}
        columns[role] = names if columns.get(role) is None else columns[role]
    if "resize" in today["data"] and stored.setdefault("resize", "crop") == "crop":
        return {"data.resize": "crop"} if today["data"]["resize"] == "fit" else {}
    return {}


def _first_release(checkpoint: dict[str, Any], path: Path) -> dict[str, Any]:
    """It kept its settings only in the run's folder."""
    run: dict[str, Any] = {"config": None, "devices": None, "images": None}
    if (config := _config_beside(path)) is None:
        return {**run, "may_have_ended": False}
    if OmegaConf.select(config, odds := "data.generator.probabilities") == "determinant":
        OmegaConf.update(config, odds, "area")  # what that word meant then
    trainer = config.trainer
    if isinstance(trainer.devices, int) and trainer.devices > 0:
        run["devices"] = trainer.devices * trainer.num_nodes
    # Its `metrics.json` may be left from a run that was overwritten.
    run["may_have_ended"] = (
        trainer.max_steps == checkpoint["global_step"]
        or trainer.max_epochs == checkpoint["epoch"] + 1
    )
    if not run["may_have_ended"] and trainer.limit_train_batches is None:
        # It also read hidden folders, so an epoch may since have become a little shorter.
        progress = checkpoint["loops"]["fit_loop"]["epoch_loop.batch_progress"]
        run["batches"] = progress["current"]["ready"]
    run["config"] = {
        key: OmegaConf.to_container(config[key], resolve=True)
        for key in ("model", "data", "trainer")
    }
    run["config"]["seed"] = config.seed
    return run


def _config_beside(path: Path) -> DictConfig | None:
    if path.parent.name == "checkpoints" and (file := path.parent.parent / "config.yaml").is_file():
        with suppress(Exception):  # PyYAML has many ways to fail
            return DictConfig(OmegaConf.load(file))
        raise InputError(f"{file} is damaged. Restore or remove it.")
    return None
