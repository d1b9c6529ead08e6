"""The methods and the families that `conf/` names, for callers in Python.

OmegaConf reads and merges the files, and Hydra makes the objects. Hydra's `compose` is not used,
since it needs the global state that belongs to the user's own program.
"""

from pathlib import Path
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import get_class, instantiate
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fractal_lab.errors import InputError, check_choice

_PACKAGE = Path(__file__).resolve().parent
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
"""Inside the package in a wheel, and beside it in a checkout."""


def names_in(group: str) -> list[str]:
    """Return the names of the files of a config `group`, such as `family`, in order."""
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


def preset(group: str, name: str) -> Any:
    """Return the config of `group=name`, merged onto the files that its `defaults` list."""
    check_choice(group, name, names_in(group))
    own: Any = OmegaConf.load(CONF / group / f"{name}.yaml")
    config = OmegaConf.create()
    for entry in own.pop("defaults", []):
        other, _, place = entry.partition("@")
        if place:
            OmegaConf.update(config, place, preset(group, other))
        elif other != "_self_":
            config.merge_with(preset(group, other))
    return OmegaConf.merge(config, own)


def class_of(config: DictConfig) -> Any:
    """Return the class that a `config` names."""
    return get_class(config._target_)


def build(config: DictConfig, settings: dict[str, Any], **shared: Any) -> Any:
    """Make the object that a preset names.

    Args:
        config: What `preset` returns.
        settings: The user's. A dict of plain values changes those keys of a part. Anything else,
            such as an object or a dict of objects, takes the part's place.
        shared: The values of the keys that the config refers to, as in `${size}`.

    Returns:
        The object.

    Raises:
        InputError: If the settings do not fit.
    """
    changes = {key: value for key, value in settings.items() if _is_change(value)}
    wholes = {key: value for key, value in settings.items() if key not in changes}
    try:
        root = OmegaConf.create({**shared, "preset": config}, flags={"allow_objects": True})
        for key in wholes:
            root.preset.pop(key, None)
        return instantiate(root.preset, _convert_="all", _partial_=True, **changes)(**wholes)
    except (InstantiationException, OmegaConfBaseException, TypeError) as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        raise InputError(f"The settings do not fit: {error.__cause__ or error}") from None


def _is_change(value: object) -> bool:
    plain = dict | list | tuple | str | int | float | None
    return isinstance(value, dict) and all(isinstance(each, plain) for each in value.values())
