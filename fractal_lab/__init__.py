"""Fractal Lab: from fractals to their codes and back, and networks trained on the way.

The names below load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import Any

__version__ = "0.4.0"

HOMES = {
    "Boundary": "systems.piecewise",
    "Classifier": "models.classifiers",
    "Contrastive": "models.contrastive",
    "Describer": "models.describer",
    "FamilyData": "data.families",
    "FractalData": "data.fractals",
    "FractalDataset": "data.datasets",
    "FractalSceneData": "data.fractals",
    "IFS": "systems.affine",
    "IFSDensity": "inverse.em.estimator",
    "ImageGenerator": "families.generator",
    "InputError": "errors",
    "Julia": "systems.julia",
    "LSystem": "systems.lsystem",
    "Learner": "models.learner",
    "MaskData": "data.masks",
    "NonaffineIFS": "systems.nonaffine",
    "PairData": "data.pairs",
    "PhotoData": "data.photos",
    "PiecewiseIFS": "systems.piecewise",
    "RecordData": "data.records",
    "Regressor": "models.regressor",
    "Segmenter": "models.segmenter",
    "SetClassifier": "models.classifiers",
    "SplatFit": "inverse.splatting.module",
    "System": "systems.system",
    "Term": "inverse.splatting.objectives",
    "Tree": "systems.tree",
    "describe": "measure.description",
    "draw": "render.views",
    "find_curves": "models.curves",
    "invert": "inverse.inversion",
    "load": "formats.code",
    "load_backbone": "models.loading",
    "load_network": "models.loading",
    "make_family": "data.datasets",
    "measure_curves": "measure.curves.measures",
    "sample_kind": "systems.kinds",
    "sample_system": "systems.sampling",
}
"""The module of each public name."""
# `import *` must not take the seconds that torch needs.
__all__ = [
    name
    for name, home in HOMES.items()
    if not home.startswith(("data.", "models.", "inverse.splatting."))
]


def __getattr__(name: str) -> Any:
    if name not in HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*HOMES, "__version__"]
