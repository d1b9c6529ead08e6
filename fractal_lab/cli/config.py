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
    """Hydra set up on our configs. Its complaints about `overrides` become `InputError`."""
    for key, _, value in (override.partition("=") for override in overrides):
        if (CONF / key).is_dir() and re.fullmatch(r"null|true|false|[-\d.]+|", value, re.I):
            options = [path.stem for path in (CONF / key).glob("*.yaml")]
            raise InputError(f"There is no {key} '{value}'. {suggestion(value, options)}")
    with hydra.initialize_config_dir(str(CONF), job_name=name, version_base="1.3"):
        try:
            yield
        except (HydraException, OmegaConfBaseException) as error:
            raise InputError(_explain(error, name, overrides)) from None


def compose(name: str, overrides: list[str]) -> DictConfig:
    """The config of one run."""
    with composing(name, overrides):
        return hydra.compose(name, overrides)


def metric_mode(config: DictConfig) -> str:
    """`min` or `max`: which way a training run's `metric` gets better."""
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
    texts = {key: value for key, value in settings.items() if isinstance(value, str)}
    texts = {key: value for key, value in texts.items() if not key.startswith("_")}
    others = {key: value for key, value in settings.items() if key not in texts}
    try:
        make = hydra.utils.instantiate(others, _convert_="all", _partial_=True)
    except (InstantiationException, OmegaConfBaseException) as error:
        cause = error.__cause__ or error
        if isinstance(cause, InputError):
            raise cause from None
        place = re.search(r"full_key: (.*)", str(error))
        raise InputError(f"{place[1] if place else 'A setting'} cannot be used: {cause}") from cause
    make.keywords.update(texts)
    return make


def escaped(text: str) -> str:
    """Return what a config must hold for its value to be `text`, and no interpolation.

    This is OmegaConf's escape: a backslash before `${`, and each that is there already doubled.
    """
    return re.sub(r"(?<!\\)(\\*)\$\{", lambda found: 2 * found[1] + "\\${", text)


def _explain(error: Exception, name: str, overrides: list[str]) -> str:
    text = str(error).strip()
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} is not given. Add {error.full_key}=... to the command."
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        if group.startswith("hydra/") and option not in (error.options or []):
            return (
                f"Hydra has no {group} '{option}'. The extra fractal-lab[sweep] adds the plugins."
            )
        return f"There is no {group} '{option}'. {suggestion(option, error.options or [])}"
    if unknown := re.match(r"Could not override '([^']*)'", text):
        groups = {path.name for path in CONF.iterdir() if path.is_dir()} - {unknown[1]}
        chosen = [
            each for each in overrides if each.partition("=")[0] in groups and "," not in each
        ] + [each for each in overrides if each.startswith("hydra.searchpath=")]
        try:
            config = hydra.compose(name, chosen)
        except HydraException:
            config = hydra.compose(name)
        return f"{name} has no setting '{unknown[1]}'. {_nearest_key(unknown[1], config)}"
    if override := getattr(error, "override", None):
        return f"Cannot read the override {override!r}. Put a value with odd characters in quotes."
    if text.startswith("Ambiguous value"):
        return f"{text.splitlines()[0]}. Add -m to sweep over the values, or write a list as [a,b]."
    return text.splitlines()[0]


def _nearest_key(key: str, config: DictConfig) -> str:
    keys = list(_keys(OmegaConf.to_container(config)))
    for known in keys:
        if known.endswith(f".{key}"):
            return f"Did you mean '{known}'?"
    hint = suggestion(key, keys)
    return hint if hint.startswith("Did") else "--cfg lists the settings."


def _keys(node: object, prefix: str = "") -> Iterator[str]:
    for key, value in node.items() if isinstance(node, dict) else ():
        if not key.startswith("_"):
            yield prefix + key
            yield from _keys(value, f"{prefix}{key}.")
