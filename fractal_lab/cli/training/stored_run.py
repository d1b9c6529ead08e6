"""Going on with a stopped run: its settings, and that it is the same run."""

import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hydra
from omegaconf import DictConfig, OmegaConf

from fractal_lab.cli.launching.job import FREE
from fractal_lab.cli.literals import literal_config
from fractal_lab.compat.origins import data_origin
from fractal_lab.compat.runs import upgraded_run
from fractal_lab.data.base import ImageData
from fractal_lab.errors import InputError
from fractal_lab.formats.settings import difference
from fractal_lab.formats.stored import read_json
from fractal_lab.models.weights.checkpoints import read_checkpoint
from fractal_lab.terminal import remark
from fractal_lab.training.launchers import is_first

_OF_TRAINER = ("max_epochs", "max_steps", "accumulate_grad_batches", "limit_train_batches")
_KEPT = ("backbone", "backbone_args", "normalization")
"""What a network may have taken from its pre-trained weights."""


@dataclass(frozen=True)
class StoredRun:
    """What the checkpoint at `path` says of its run.

    Attributes:
        step: The steps that it has taken.
        origin: What it knows of its training data.
        network: The model's settings that came with its first weights.
        settings: The run's, resolved; None where they are lost. They are never instantiated.
        devices, images: How many it had, if that is known.
        batches: In an epoch, where only that is known of the two.
        most_workers: What `workers=auto` stopped at. The images of a cache depend on it.
        may_have_ended: False if a `metrics.json` beside it must be that of another run.
    """

    path: Path
    step: int
    origin: dict[str, Any]
    network: dict[str, Any]
    settings: dict[str, Any] | None
    devices: int | None
    images: int | None
    most_workers: int
    batches: int | None = None
    may_have_ended: bool = True

    def check_devices(self, count: int) -> None:
        """Refuse another `count` of devices, since the steps of an epoch follow from it."""
        if self.devices not in (None, count):
            raise self.refusal(f"has {self.devices} devices, not {count}")

    def check_epoch(self, ranks: int, data: ImageData) -> None:
        """Refuse an epoch of another length."""
        if self.images not in (None, images := len(data.train_set)):
            raise self.refusal(f"has {self.images:,} training images, not {images:,}")
        now = max(1, images // (ranks * data.batch_size))
        if self.batches and not 0.9 * self.batches <= now <= self.batches:
            raise self.refusal(f"has {self.batches} batches an epoch, where this one has {now}")

    def finished_metrics(self) -> dict[str, Any] | None:
        """The content of `metrics.json`, if the run has come to its end."""
        path = self.path.parent.parent / "metrics.json"
        metrics = read_json(path) if path.is_file() and self.may_have_ended else None
        return metrics if isinstance(metrics, dict) and metrics.get("steps") == self.step else None

    def refusal(self, how: str) -> InputError:
        return InputError(
            f"The run in {self.path.parent.parent} {how}. Resume it with its own settings, or "
            "start a new run from its weights with model.pretrained."
        )


def adopt_run(config: DictConfig, path: Path) -> StoredRun:
    """The run at `path`. Under the command line that began it, `config` takes its settings back.

    Any other difference in the model, the data or the schedule is refused.
    """
    checkpoint = read_checkpoint(path)
    run, earlier_defaults = upgraded_run(checkpoint, path, _resolved(config))
    network = {key: checkpoint["hyper_parameters"].get(key) for key in _KEPT}
    origin = data_origin(checkpoint, path)
    stored = StoredRun(path, checkpoint["global_step"], origin, network, run.pop("config"), **run)
    if stored.settings is None:
        return stored
    _update(config, earlier_defaults)
    then, now = _deciding(stored.settings, config), _deciding(_resolved(config), config)
    if config.command and stored.settings.get("command") == config.command:
        if changed := dict(_changed_values(then, now)):
            _update(config, changed)
            if is_first():
                kept = ", ".join(f"{key}={value}" for key, value in changed.items())
                remark(f"note: The configs have changed since the run began. It keeps {kept}.")
        now = _deciding(_resolved(config), config)
    if other := difference(then, now):
        raise stored.refusal(f"has {other}")
    return stored


def _resolved(config: DictConfig) -> Any:
    return OmegaConf.to_container(config, resolve=True)


def _update(config: DictConfig, values: dict[str, Any]) -> None:
    for key, value in values.items():
        plain: Any = OmegaConf.to_container(literal_config({"value": value}))
        OmegaConf.update(config, key, plain["value"], merge=False, force_add=True)


def _deciding(settings: dict[str, Any], today: DictConfig) -> dict[str, Any]:
    """The `settings` that must stay. One that they lack has its argument's default."""
    chosen = {"seed": settings.get("seed")}
    chosen |= {f"trainer.{key}": settings["trainer"].get(key) for key in _OF_TRAINER}
    for group in ("model", "data"):
        values = _with_defaults(settings[group], _resolved(today[group]))
        chosen |= {f"{group}.{key}": value for key, value in values.items()}
    return {key: value for key, value in chosen.items() if key not in FREE}


def _with_defaults(settings: Any, today: Any) -> Any:
    """`settings`, filled up from the classes that `today` names. A new default changes nothing."""
    if not (isinstance(settings, dict) and isinstance(today, dict)):
        return settings
    named = hydra.utils.get_object(today["_target_"]) if "_target_" in today else None
    defaults: dict[str, Any] = {}
    for kind in reversed(getattr(named, "__mro__", ())):
        parameters = inspect.signature(kind.__init__).parameters.values()
        defaults |= {p.name: p.default for p in parameters if p.default is not p.empty}
    lacking = {key: defaults[key] for key in today if key in defaults}
    return lacking | {key: _with_defaults(each, today.get(key)) for key, each in settings.items()}


def _changed_values(then: Any, now: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """The plain values in which `then` differs. Nothing that names code is taken from a file."""
    if isinstance(then, dict) and isinstance(now, dict):
        for name in then:
            yield from _changed_values(then[name], now.get(name), f"{key}.{name}".lstrip("."))
    elif "_target_" not in repr((key, then)) and difference(then, now):
        yield key, then
