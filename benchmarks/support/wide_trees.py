"""The trees of `wide.py`, drawn without the package. A code is as `code.json` holds it."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from PIL import Image, ImageDraw
from scipy import ndimage

from support.wide_systems import Rng

MARKS = ("lines", "tapering lines", "filled", "squares", "outlined squares")
_LEAST_TWIG = 0.012
"""The share of the tree's size that the largest copy of the last generation's trunk has."""
_MOST_COPIES = 6000
_SIDE, _TOLERANCE = 800, 0.0075


def _similitude(scale: float, degrees: float, root: complex, mirrors: bool = False) -> np.ndarray:
    turn = scale * np.exp(1j * np.radians(degrees))
    sign = -1 if mirrors else 1
    rows = [[sign * turn.real, -turn.imag, root.real], [sign * turn.imag, turn.real, root.imag]]
    return np.array([*rows, [0, 0, 1]])


def _forked(marks: str, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    """Two to four limbs, of which those after the second may grow from the trunk's side."""
    count = int(rng.choice([2, 2, 3, 4]))
    usual = rng.uniform(0.65, 1.2) ** 0.5 / count**0.5
    scales = (usual * rng.uniform(0.8, 1.2, count)).clip(0.3, 0.84)
    angles = np.sort(rng.uniform(-70, 70, count)) + np.linspace(-10, 10, count) * (count - 1)
    heights = np.where(
        (np.arange(count) < 2) | (rng.random() < 0.5), 1, rng.uniform(0.4, 0.9, count)
    )
    heights = heights[np.argsort(np.argsort(abs(angles)))]
    mirrors = rng.random(count) < 0.25
    if count == 2 and rng.random() < 0.3:
        scales, angles, mirrors = scales[[0, 0]], rng.uniform(15, 60) * np.array([-1, 1]), [0, 0]
    maps = np.array(list(map(_similitude, scales, angles, 1j * heights, mirrors)))
    if marks != "filled":
        return maps, np.array([(0, 0), (0, 1.0)])
    foot = rng.uniform(0.04, 0.16)
    top = foot * rng.uniform(0.6, 1)
    return maps, np.array([(-foot, 0), (foot, 0), (top, 1), (-top, 1)])


def _pythagorean(rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    """Squares or oblongs on a right triangle, which is drawn or not."""
    angle = rng.choice([45, rng.uniform(28, 62), rng.uniform(28, 62)])
    height = rng.choice([1, 1, rng.uniform(1.2, 2.5)])
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    apex = 1j * height + cos * (cos + 1j * sin)
    left = _similitude(cos, angle, 1j * height)
    if rng.random() < 0.25:
        left = _similitude(cos, angle, apex, mirrors=True)
    roof = [(apex.real, apex.imag)] * int(rng.random() < 0.4)
    trunk = np.array([(0, 0), (1, 0), (1, height), *roof, (0, height)], float)
    return np.array([left, _similitude(sin, angle - 90, apex)]), trunk


def generations_of(maps: np.ndarray, depth: int) -> list[np.ndarray]:
    found = [np.eye(3)[None]]
    for _ in range(depth):
        found.append((found[-1][:, None] @ maps).reshape(-1, 3, 3))
    return found


def _images(polygon: np.ndarray, copies: np.ndarray) -> np.ndarray:
    return polygon @ copies[:, :2, :2].transpose(0, 2, 1) + copies[:, None, :2, 2]


def draw_tree(axes: Axes, choices: dict[str, str], is_dark: bool, rng: Rng) -> dict[str, Any]:
    """Draw a tree that is as deep as its twigs allow, or up to two generations less."""
    marks = choices["marks"]
    maps, trunk = _pythagorean(rng) if "squares" in marks else _forked(marks, rng)
    turn = _similitude(1, rng.choice([0, 0, 0, 0, 180, 90, rng.uniform(0, 360)]), 0j)
    maps, trunk = turn @ maps @ turn.T, trunk @ turn[:2, :2].T
    generations = generations_of(maps, int(np.log(_MOST_COPIES) / np.log(len(maps))))
    size = np.ptp(_images(trunk, generations[-1]).reshape(-1, 2), axis=0).max()
    twigs = [np.linalg.norm(each[:, :2, 0], axis=1).max() / size for each in generations]
    depth = max(4, int(np.sum(np.greater(twigs, _LEAST_TWIG))) - 1 - int(rng.integers(3)))
    copies = np.concatenate(generations[: depth + 1])
    levels = np.repeat(range(depth + 1), [len(each) for each in generations[: depth + 1]])
    shapes = _images(trunk, copies)

    inks = rng.choice(["w", "lime", "gold"] if is_dark else ["k", "g", "C0", "saddlebrown"])
    if choices["colours"] != "one":
        inks = colormaps[rng.choice(["hsv", "cool", "winter", "rainbow"])](levels / depth)
    widths = rng.uniform(0.6, 1.8)
    if marks == "tapering lines":
        scales = np.linalg.norm(copies[:, :2, 0], axis=1)
        shares = scales if rng.random() < 0.5 else 1 - levels / (depth + 1)
        widths = np.maximum(rng.uniform(3, 9) * shares, 0.4)
    if len(trunk) == 2:
        ends = rng.choice(["butt", "round"])
        axes.add_collection(LineCollection(shapes, colors=inks, linewidths=widths, capstyle=ends))
    else:
        faces, line = ("none", 0.7) if marks == "outlined squares" else (inks, 0.2)
        axes.add_collection(PolyCollection(shapes, facecolors=faces, edgecolors=inks, lw=line))

    points = shapes.reshape(-1, 2)
    low, high = points.min(axis=0), points.max(axis=0)
    margin = (high - low) * (0 if choices["furniture"] == "touching" else rng.uniform(0.03, 0.1))
    limits = np.array([low - margin, high + margin])
    if choices["view"] == "cut off":
        side, axis = rng.integers(2, size=2)
        limits[side, axis] += (1 - 2 * side) * (high - low)[axis] * rng.uniform(0.1, 0.18)
    axes.set(xlim=limits[:, 0], ylim=limits[:, 1])
    if rng.random() < 0.8 or choices["furniture"] == "second":
        axes.set_aspect("equal")
    polygons = [trunk]
    if marks == "outlined squares":
        polygons = list(np.stack([trunk, np.roll(trunk, 1, axis=0)], axis=1))
    return {"format": "fractal-lab/tree", "maps": maps, "trunk": polygons, "depth": depth}


def in_frame(code: dict[str, Any], frame: np.ndarray) -> dict[str, Any]:
    """Return what `draw_tree` gave as a code, in the coordinates to which `frame` (3, 3) leads."""
    frame = frame / frame[2, 2]
    maps = frame @ code["maps"] @ np.linalg.inv(frame)
    entries = [{"matrix": each[:2, :2].tolist(), "offset": each[:2, 2].tolist()} for each in maps]
    trunk = [_images(polygon, frame[None])[0].tolist() for polygon in code["trunk"]]
    return code | {"maps": entries, "trunk": trunk}


def _drawn(code: dict[str, Any], depth: int) -> np.ndarray:
    """Booleans: the polygons down to a `depth`, on a page twice as wide as the frame."""
    rows = [np.column_stack([each["matrix"], each["offset"]]) for each in code["maps"]]
    maps = np.array([[*each, [0, 0, 1]] for each in rows])
    copies = np.concatenate(generations_of(maps, depth))
    pen = ImageDraw.Draw(page := Image.new("1", (2 * _SIDE, 2 * _SIDE)))
    widths = code.get("pen", 0) * np.abs(np.linalg.det(copies)) ** (code.get("taper", 1) / 2)
    for polygon in code["trunk"]:
        shapes = (_images(np.array(polygon), copies) + 2) * _SIDE / 2
        for shape, width in zip(shapes, widths * _SIDE / 2, strict=True):
            if len(shape) > 2:
                pen.polygon(shape.ravel().tolist(), 1, 1)
            else:
                pen.line(shape.ravel().tolist(), 1, max(1, round(width)))
    return np.asarray(page)


def agreement(truth: dict[str, Any], found: dict[str, Any]) -> float:
    """The lesser F-score of two trees of as many maps, at their own depths and one deeper."""
    if found["format"] != truth["format"] or len(found["maps"]) != len(truth["maps"]):
        return 0.0
    own = found["depth"] or truth["depth"] + 3
    if len(truth["trunk"][0]) == 2:  # the truth has only the middle of its lines
        found = found | {"pen": 0, "trunk": [*map(_middle_line, found["trunk"])]}
    scores = []
    for more in (0, 1):
        first, second = _drawn(truth, truth["depth"] + more), _drawn(found, own + more)
        reach = _TOLERANCE * np.ptp(np.argwhere(first), axis=0).max()
        recall, precision = (
            np.mean(ndimage.distance_transform_edt(~a)[b] <= reach)
            for a, b in ((second, first), (first, second))
        )
        scores.append(2 * recall * precision / (recall + precision + 1e-12))
    return min(scores)


def _middle_line(polygon: list[list[float]]) -> np.ndarray:
    """A wide line may have come back as a polygon."""
    corners = np.array(polygon)
    middle = (corners + np.roll(corners, 1, axis=0)) / 2
    centre = np.average(middle, 0, np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1))
    axis = np.linalg.svd(corners - centre)[2][0]
    along = (corners - centre) @ axis
    return centre + np.outer([along.min(), along.max()], axis)
