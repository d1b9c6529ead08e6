"""The system that a command's CODE and its settings describe."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf

from fractal_lab.errors import InputError, check_flag
from fractal_lab.formats.code import load, split_entry
from fractal_lab.formats.tables.writing import markdown
from fractal_lab.systems.affine import plane_ifs
from fractal_lab.systems.kinds import sample_kind
from fractal_lab.systems.nonaffine import NonaffineIFS
from fractal_lab.systems.piecewise import Boundary, PiecewiseIFS
from fractal_lab.systems.system import System
from fractal_lab.terminal import say

_MOST_ROWS = 32
_RANDOM_MAPS = 4
_OF_RANDOM = ("kind", "maps", "functions")
_OF_AFFINE = ("order", "fit", "extend", "splice", "boundary")
_OF_OTHERS = ("c", "iterations", "axiom", "rule", "angle", "depth")


def system_of(config: DictConfig) -> System:
    """Load or sample a command's system, and change it as the settings ask.

    Args:
        config: Has the settings of `conf/changes.yaml`.

    Returns:
        The system, fitted, spliced, extended and changed in that order.

    Raises:
        InputError: If a setting does not apply to this sort of code.
    """
    rng = np.random.default_rng(config.seed)
    boundary = _boundary(config)
    system = _unchanged_system(config, boundary, rng)
    check_flag("fit", config.fit)
    if config.fit:
        system = plane_ifs(system, "fitted to the frame").fitted()
    if config.splice:
        other = load(str(config.splice))
        inside = plane_ifs(system, "spliced")
        outside = plane_ifs(other, "spliced")
        system = PiecewiseIFS.splicing(inside, outside, boundary)
    if config.extend:
        system = NonaffineIFS.extending(plane_ifs(system, "extended"), config.extend, rng)
    return _changed(system, config)


def show_maps(system: System) -> None:
    """Print the table of a `system`'s affine maps, if it has any and they fit on the screen."""
    table = system.table() if system.has_maps else None
    if table and len(table.rows) <= _MOST_ROWS:
        say(f"{table.rule}\n{markdown(table.rows)}".lstrip())


def refuse_changes(config: DictConfig) -> None:
    """Refuse any setting of the `config` that changes a code, for a picture in the code's place."""
    for key in (*_OF_RANDOM, *_OF_AFFINE, *_OF_OTHERS):
        if config[key] is not None and config[key] is not False:
            raise InputError(f"{key} changes a code, but {config.code} is a picture.")


def file_for(config: DictConfig, suffix: str) -> Path:
    """Return `config.out`, or if that is a folder, a file in it: the code's name and `suffix`."""
    out = Path(config.out)
    path, entry = split_entry(str(config.code))
    if out.suffix and not os.path.isdir(out):  # noqa: PTH112
        return out
    stem = re.sub(r"[/\\]", "_", entry or path.stem)
    return out / f"{stem}{suffix}"


def _unchanged_system(
    config: DictConfig, boundary: Boundary | None, rng: np.random.Generator
) -> System:
    """Return the system that `config.code` names, or for `random` one that is sampled."""
    code = str(config.code)
    if code == "random" and not os.path.isfile(code):  # noqa: PTH113
        kind = config.kind or "affine"
        count = _RANDOM_MAPS if config.maps is None else config.maps
        own_boundary = None if config.splice else boundary
        return sample_kind(kind, count, rng, functions=config.functions, boundary=own_boundary)
    for key in _OF_RANDOM:
        if config[key] is not None:
            raise InputError(f"{key} is a setting of the code 'random', not of {code}.")
    if boundary and not config.splice:
        raise InputError("boundary needs a second code to splice: add splice=CODE.")
    return load(code, config.order)


def _boundary(config: DictConfig) -> Boundary | None:
    if config.boundary is None:
        return None
    given: Any = config.boundary
    given = OmegaConf.to_container(given) if isinstance(given, DictConfig) else {"shape": given}
    if unknown := given.keys() - Boundary.__dataclass_fields__.keys():
        raise InputError(f"A boundary has shape, radius, angle and center, but no {min(unknown)}.")
    given.setdefault("radius", 1.0 if config.kind == "piecewise" else 0.5)
    return Boundary(**given)


def _changed(system: System, config: DictConfig) -> System:
    """Return a `system` with the values that the `config` gives for its own settings."""
    keys = (*_OF_OTHERS, *system.settings)
    given = {key: config[key] for key in keys if config.get(key) is not None}
    for key in given:
        if key not in system.settings:
            raise InputError(
                f"{config.code} has no {key}: c and iterations are a Julia set's; axiom, rule "
                "and angle an L-system's; and depth is an L-system's or a tree's."
            )
    if config.c is not None:
        given["c"] = _complex(config.c)
    return system.changed(**given) if given else system


def _complex(value: Any) -> complex:
    try:
        if isinstance(value, str | int | float):
            return complex(str(value).replace("i", "j"))
        return complex(*value)
    except (TypeError, ValueError):
        raise InputError(f"c must be like [-0.8,0.156] or -0.8+0.156i, not {value}.") from None
