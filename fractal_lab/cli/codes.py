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
_OF_RANDOM = ("kind", "maps", "functions")
_OF_AFFINE = ("order", "fit", "extend", "splice", "boundary")
_OF_OTHERS = ("c", "iterations", "axiom", "rule", "angle", "depth")


def system_of(config: DictConfig) -> System:
    """The loaded or random system, with the changes that `conf/changes.yaml` offers."""
    code, rng = str(config.code), np.random.default_rng(config.seed)
    boundary = _boundary(config)
    if code == "random" and not os.path.isfile(code):  # noqa: PTH113
        kind, count = config.kind or "affine", 4 if config.maps is None else config.maps
        own = None if config.splice else boundary
        system: System = sample_kind(kind, count, rng, functions=config.functions, boundary=own)
    else:
        for key in _OF_RANDOM:
            if config[key] is not None:
                raise InputError(f"{key} is a setting of the code 'random', not of {code}.")
        if boundary and not config.splice:
            raise InputError("boundary needs a second code to splice: add splice=CODE.")
        system = load(code, config.order)
    check_flag("fit", config.fit)
    if config.fit:
        system = plane_ifs(system, "fitted to the frame").fitted()
    if config.splice:
        inside, outside = (
            plane_ifs(each, "spliced") for each in (system, load(str(config.splice)))
        )
        system = PiecewiseIFS.splicing(inside, outside, boundary)
    if config.extend:
        system = NonaffineIFS.extending(plane_ifs(system, "extended"), config.extend, rng)
    return _changed(system, config)


def show_maps(system: System) -> None:
    """Print the table of an affine code, unless it would fill the screen."""
    if system.has_maps and (table := system.table()) and len(table.rows) <= _MOST_ROWS:
        say(f"{table.rule}\n{markdown(table.rows)}".lstrip())


def refuse_changes(config: DictConfig) -> None:
    """For a picture in place of the code: it has nothing that a setting could change."""
    for key in (*_OF_RANDOM, *_OF_AFFINE, *_OF_OTHERS):
        if config[key] is not None and config[key] is not False:
            raise InputError(f"{key} changes a code, but {config.code} is a picture.")


def file_for(config: DictConfig, suffix: str) -> Path:
    """`out`, or where that is a folder, a file in it that is named after the code."""
    out, (path, entry) = Path(config.out), split_entry(str(config.code))
    if out.suffix and not os.path.isdir(out):  # noqa: PTH112
        return out
    return out / (re.sub(r"[/\\]", "_", entry or path.stem) + suffix)


def _boundary(config: DictConfig) -> Boundary | None:
    if config.boundary is None:
        return None
    given: Any = config.boundary
    given = OmegaConf.to_container(given) if isinstance(given, DictConfig) else {"shape": given}
    if unknown := given.keys() - Boundary.__dataclass_fields__.keys():
        raise InputError(f"A boundary has shape, radius, angle and center, but no {min(unknown)}.")
    return Boundary(**{"radius": 1.0 if config.kind == "piecewise" else 0.5, **given})


def _changed(system: System, config: DictConfig) -> System:
    keys = (*_OF_OTHERS, *system.settings)
    given = {key: config[key] for key in keys if config.get(key) is not None}
    for key in given.keys() - set(system.settings):
        raise InputError(
            f"{config.code} has no {key}: c and iterations are a Julia set's; axiom, rule, angle "
            "and depth an L-system's."
        )
    if config.c is not None:
        given["c"] = _complex(config.c)
    return system.changed(**given) if given else system


def _complex(value: Any) -> complex:
    try:
        plain = isinstance(value, str | int | float)
        return complex(str(value).replace("i", "j")) if plain else complex(*value)
    except (TypeError, ValueError):
        raise InputError(f"c must be like [-0.8,0.156] or -0.8+0.156i, not {value}.") from None
