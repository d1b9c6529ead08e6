"""The methods and families that `conf/` names, built without Hydra.

Hydra keeps global state, which belongs to the user's own program. This reads the little of its
language that our own files of these groups use.
"""

from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml

from fractal_lab.errors import check_choice

_PACKAGE = Path(__file__).resolve().parent
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
"""Inside the package in a wheel, and beside it in a checkout."""

Settings = dict[str, Any]


def names_in(group: str) -> list[str]:
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


def preset(group: str, name: str) -> Settings:
    """The settings of `group=name`, with those of its `defaults`."""
    check_choice(group, name, names_in(group))
    own = yaml.safe_load((CONF / group / f"{name}.yaml").read_text("utf-8"))
    settings: Settings = {}
    for entry in own.pop("defaults", []):
        if entry != "_self_":
            other, _, place = entry.partition("@")
            base = preset(group, other)
            for key in reversed(place.split(".")) if place else ():
                base = {key: base}
            settings = merged(settings, base)
    return merged(settings, own)


def merged(settings: Settings, changes: Settings) -> Settings:
    """`settings` with the `changes`, at any depth."""
    result = dict(settings)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(settings.get(key), dict)
        result[key] = merged(settings[key], value) if both else value
    return result


def class_of(settings: Settings) -> Any:
    module, _, name = settings["_target_"].rpartition(".")
    return getattr(import_module(module), name)


def built(node: Any, values: Settings) -> Any:
    """The objects that a `node` names. A `${key}` is looked up in the `values`."""
    if isinstance(node, str) and node.startswith("${"):
        found: Any = values
        for key in node[2:-1].lstrip(".").split("."):
            found = found[key] if isinstance(found, dict) else getattr(found, key)
        return found
    if not isinstance(node, dict):
        return node
    arguments = {key: built(each, values) for key, each in node.items() if key[0] != "_"}
    if "_target_" not in node:
        return arguments
    make = partial(class_of(node), **arguments)
    return make if node.get("_partial_") else make()
