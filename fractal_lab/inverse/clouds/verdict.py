"""Whether a code explains a cloud: the share of the cloud's fine detail that it leaves unexplained.

Two samples are as far apart as their points prefer neighbours from their own sample (Schilling,
1986). That needs no grid, and no dense spot can outvote the rest. The cloud's detail is how far it
is from a blurred copy of itself.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fractal_lab.inverse.verdict import TUNING as PICTURES
from fractal_lab.systems.affine import IFS

_POINTS = 12_000
_NEIGHBOURS = 16
_FINE = 0.025
_COARSE = 0.25
"""Blurs, in standard deviations of the cloud: that which stands for a pixel, and the outline's."""
_SEARCHED = 30_000
_ALONE = 10
_FINEST = 0.005
"""In the search for strays: the points, the neighbours and the blur."""
_LOOSEST = 0.015
"""The deviation of a coefficient of the whitened cloud's maps that is pinned down."""
_ADVICE = {
    "smooth": "The points show no fine detail, so many codes explain them as well as this one.",
    "unexplained": "The code leaves fine detail unexplained. Try {cure}.",
    "inexact": "The points differ from the code's by more than chance, as noisy points would too.",
    "sparse": "There are too few points to prove a code.",
    "undetermined": "The points do not pin the maps down, or one only patches the others' errors.",
}


class CloudVerdict(NamedTuple):
    """Whether a cloud determines a code.

    Attributes:
        error: The share of the detail that is unexplained: 0 if only noise is left, and 1 if no
            more than the outline matches.
        objection: One word for the reason to doubt the code. It is empty if the code is recovered.
    """

    error: float
    objection: str

    def advice(self, cure: str) -> str:
        """Return the objection as a sentence, if there is one. `cure` names settings to try."""
        return _ADVICE.get(self.objection, "").format(cure=cure)


def verdict(
    system: IFS, points: np.ndarray, rng: np.random.Generator, largest_deviation: float = 0.0
) -> CloudVerdict:
    """Judge whether the points determine a system.

    Args:
        system: The code, in the coordinates of the points.
        points: Shape (P, D), in random order.
        rng: Draws the system's points, and the blur.
        largest_deviation: The standard deviation of the least certain coefficient, for the whitened
            cloud.

    Returns:
        The share of the detail that is unexplained, and the reason for any doubt.
    """
    count = min(len(points) // 2, _POINTS)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points[: 2 * count].T)))
    whiten = axes / np.sqrt(variances + 1e-4 * variances.max())
    centre = points[0]

    def blurred(cloud: np.ndarray, blur: float) -> np.ndarray:
        return (cloud - centre) @ whiten + blur * rng.normal(size=cloud.shape)

    own = blurred(points[:count], _FINE)
    drawn = blurred(system.points(count, rng), _FINE)
    detail = _distance(own, blurred(points[count : 2 * count], _COARSE))
    noise = 1.5 / np.sqrt(count * _NEIGHBOURS)
    error = max(_distance(own, drawn), 0) / max(detail, noise)
    length_penalty = max(1, len(system) / PICTURES.free_maps)
    objection = ""
    if detail < 4 * noise:
        objection = "smooth"
    elif (error - noise / detail) * length_penalty > PICTURES.most_error:
        objection = "unexplained"
    elif (error + noise / detail) * length_penalty > PICTURES.most_doubt:
        objection = "sparse"
    elif largest_deviation > _LOOSEST or system.probabilities.min() < PICTURES.rarest:
        objection = "undetermined"
    return CloudVerdict(min(error, 1.0), objection)


def stray_share(system: IFS, white: np.ndarray, rng: np.random.Generator) -> float:
    """Look for a small part of a code that is out of place.

    Args:
        system: The code of the whitened cloud.
        white: That cloud, shape (P, D), in random order.
        rng: Draws as many points of the system, and the blur.

    Returns:
        The share of the points of both whose neighbours are all of their own sample. For the true
        code it is 0.1%, by chance.
    """
    count = min(len(white), _SEARCHED)
    clouds = (white[:count], system.points(count, rng))
    first, second = (each + _FINEST * rng.normal(size=each.shape) for each in clouds)
    return float(_are_own(first, second, _ALONE).all(axis=1).mean())


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    """Return about 0 for equally large samples of one distribution, and 1 for two apart."""
    return float(2 * _are_own(first, second, _NEIGHBOURS).mean() - 1)


def _are_own(first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """Return (points of both, count): whether each neighbour is of the point's own sample."""
    both = np.nan_to_num(np.concatenate([first, second])).clip(-1e6, 1e6)
    _, nearest = KDTree(both).query(both, min(count, len(first)) + 1, eps=0.2)
    others = nearest[:, 1:]  # the nearest is the point itself
    return (others < len(first)) == (np.arange(len(both)) < len(first))[:, None]
