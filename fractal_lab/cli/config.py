"""Finding, composing and instantiating configs, with Hydra's errors put plainly."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import hydra
from hydra.errors import HydraException, InstantiationException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from fractal_lab.errors import InputError, suggestion
from fractal_lab.presets import CONF
from fractal_lab.training.direction import direction_of


@contextmanager
def composing(name: str, overrides: list[str]) -> Iterator[None]:
    """Return a context in which Hydra is set up on our configs.

    Args:
        name: The command's name, which is that of its config.
        overrides: The settings that are going to be composed, by which an error is explained.

    Raises:
        InputError: In place of any complaint of Hydra or OmegaConf.
    """
    for override in overrides:
        key, _, value = override.partition("=")
        group = CONF / key
        if group.is_dir() and re.fullmatch(r"null|true|false|[-\d.]+|", value, re.I):
            options = [path.stem for path in group.glob("*.yaml")]
            raise InputError(f"There is no {key} '{value}'. {suggestion(value, options)}")
    with hydra.initialize_config_dir(str(CONF), job_name=name, version_base="1.3"):
        try:
            yield
        except (HydraException, OmegaConfBaseException) as error:
            raise InputError(_explain(error, name, overrides)) from None


def compose(name: str, overrides: list[str]) -> DictConfig:
    """Return the config of the command of this `name`, with the `overrides` applied."""
    with composing(name, overrides):
        return hydra.compose(name, overrides)


def metric_mode(config: DictConfig) -> str:
    """Return `min` or `max`: which way the `metric` of a training run's `config` gets better."""
    return direction_of(str(config.metric), config.metric_mode)


def build(config: DictConfig, **arguments: Any) -> Any:
    """Make the object that a `config` names.

    Args:
        config: A node with a `_target_`. The object gets its lists and dicts as plain ones.
        arguments: Further arguments, or others in place of the config's.

    Returns:
        The object, or a function that makes it if the config has `_partial_`.
    """
    make = maker(config)
    make.keywords.update(arguments)
    if config.get("_partial_"):
        return make
    try:
        return make()
    except InputError:
        raise
    except Exception as error:  # the class may be the user's own
        raise InputError(f"A setting cannot be used: {error}") from error


def maker(config: DictConfig) -> Any:
    """Return a `functools.partial` that makes the object of a `config`. Its parts are made now."""
    settings: Any = OmegaConf.to_container(config, resolve=True)
    # Hydra resolves what it is given once more, which would misread a folder named ${x}.
    texts = {
        key: value
        for key, value in settings.items()
        if isinstance(value, str) and not key.startswith("_")
    }
    others = {key: value for key, value in settings.items() if key not in texts}
    try:
        make = hydra.utils.instantiate(others, _convert_="all", _partial_=True)
    except (InstantiationException, OmegaConfBaseException) as error:
        cause = error.__cause__ or error
        if isinstance(cause, InputError):
            raise cause from None
        found = re.search(r"full_key: (.*)", str(error))
        setting = found[1] if found else "A setting"
        raise InputError(f"{setting} cannot be used: {cause}") from cause
    make.keywords.update(texts)
    return make


def escaped(text: str) -> str:
    """Return what a config must hold for its value to be `text`, and no interpolation.

    This is OmegaConf's escape: a backslash before `${`, and each that is there already doubled.
    """
    return re.sub(r"(?<!\\)(\\*)\$\{", lambda found: 2 * found[1] + "\\${", text)


def _explain(error: Exception, name: str, overrides: list[str]) -> str:
    """Return an `error` of Hydra or OmegaConf as a message that names the cause and the cure."""
    text = str(error).strip()
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} is not given. Add {error.full_key}=... to the command."
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        options = error.options or []
        if group.startswith("hydra/") and option not in options:
            return (
                f"Hydra has no {group} '{option}'. The extra fractal-lab[sweep] adds the plugins."
            )
        return f"There is no {group} '{option}'. {suggestion(option, options)}"
    if unknown := re.match(r"Could not override '([^']*)'", text):
        key = unknown[1]
        config = _config_of_groups(name, overrides, without=key)
        return f"{name} has no setting '{key}'. {_nearest_key(key, config)}"
    if override := getattr(error, "override", None):
        return f"Cannot read the override {override!r}. Put a value with odd characters in quotes."
    first_line = text.splitlines()[0]
    if text.startswith("Ambiguous value"):
        return f"{first_line}. Add -m to sweep over the values, or write a list as [a,b]."
    return first_line


def _config_of_groups(name: str, overrides: list[str], without: str) -> DictConfig:
    """Return the config under only those `overrides` that choose one option of a config group."""
    groups = {path.name for path in CONF.iterdir() if path.is_dir()} - {without}
    choices = [each for each in overrides if each.partition("=")[0] in groups and "," not in each]
    search_paths = [each for each in overrides if each.startswith("hydra.searchpath=")]
    try:
        return hydra.compose(name, [*choices, *search_paths])
    except HydraException:
        return hydra.compose(name)


def _nearest_key(key: str, config: DictConfig) -> str:
    """Return a sentence that offers the setting of the `config` that `key` may have meant."""
    keys = list(_keys(OmegaConf.to_container(config)))
    for known in keys:
        if known.endswith(f".{key}"):
            return f"Did you mean '{known}'?"
    hint = suggestion(key, keys)
    return hint if hint.startswith("Did") else "--cfg lists the settings."


def _keys(node: object, prefix: str = "") -> Iterator[str]:
    """Yield the dotted keys under a `node`, apart from Hydra's own, such as `_target_`."""
    if not isinstance(node, dict):
        return
    for key, value in node.items():
        if not key.startswith("_"):
            yield prefix + key
            yield from _keys(value, f"{prefix}{key}.")
