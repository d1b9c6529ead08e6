"""Fractal Lab: from fractals to their codes and back, and networks trained on the way.

The names below load on first use, so that importing the package costs nothing.
"""

import sys
from importlib import import_module
from typing import Any

from fractal_lab.aliases import MovedModules

__version__ = "0.1.0"

_HOMES = {
    "Boundary": "systems.piecewise",
    "IFS": "systems.affine",
    "IFSDensity": "inverse.em.estimator",
    "ImageGenerator": "families.generator",
    "InputError": "errors",
    "Julia": "systems.julia",
    "LSystem": "systems.lsystem",
    "NonaffineIFS": "systems.nonaffine",
    "PiecewiseIFS": "systems.piecewise",
    "System": "systems.system",
    "describe": "measure.description",
    "draw": "render.views",
    "invert": "inverse.inversion",
    "load": "formats.code",
    "sample_kind": "systems.kinds",
    "sample_system": "systems.sampling",
}
__all__ = list(_HOMES)
sys.meta_path.insert(0, MovedModules())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
