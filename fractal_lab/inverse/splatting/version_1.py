"""The method as the first release ran it, so that a run which it began ends as it would have."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace
from itertools import product
from typing import Any

from fractal_lab.inverse.splatting.drawing import GaussianSplats
from fractal_lab.inverse.splatting.objectives import Moments
from fractal_lab.inverse.splatting.parameterizations import QR, SVD
from fractal_lab.inverse.splatting.strategies import Annealing, Descent


def earlier_settings(method: Any) -> Iterator[dict[str, Any]]:
    """Fields of a `Paper` that the same command may have given then, the likeliest first.

    A value that is today's default may have been the old default, or the user's own choice.
    """
    kind = getattr(method.parameterization, "func", method.parameterization)
    terms = {name: _term(each) for name, each in method.objective.items()}
    splats = [method.splats]
    if method.splats == GaussianSplats(1, 1):  # `ablation=no_multisampling`
        splats.insert(0, GaussianSplats(0.5, 1))
    choices = dict.fromkeys(["determinant", method.trajectories.choice])
    for choice, splat, ablated in product(choices, splats, (True, False)):
        by_error = any(
            getattr(each, "energy", "") == "objective" for each in method.strategies.values()
        )
        yield {
            "parameterization": SVD if kind is QR else method.parameterization,
            "trajectories": replace(method.trajectories, choice=choice, starts=1.0),
            "splats": splat,
            "objective": {} if by_error and ablated else terms,
            "strategies": _strategies(method.strategies, ablated),
            "keep": "last",
        }


def _term(term: Any) -> Any:
    if isinstance(term, Moments):
        return Moments(term.weight, term.order or 8)
    if term is not None:
        term = copy(term)
        term.follows = "text"
    return term


def _strategies(strategies: Mapping[str, Any], ablated: bool) -> dict[str, Any]:
    earlier = dict(strategies)
    for name, each in strategies.items():
        if isinstance(each, Annealing):
            earlier[name] = replace(each, chained=True, energy="mse")
        elif isinstance(each, Descent):
            noise = 1.0 if ablated and each.noise == 0.1 else each.noise
            earlier[name] = replace(each, noise=noise, relative=True)
    return earlier
