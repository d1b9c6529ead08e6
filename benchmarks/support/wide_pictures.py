"""The pictures of `wide.py`. Each choice is made independently of the others."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from PIL import Image, ImageDraw
from scipy import ndimage
from scipy.spatial import ConvexHull

from support import wide_trees
from support.wide_kinds import MARKS, Code, draw_julia, draw_lsystem
from support.wide_others import NEAR_MISSES
from support.wide_systems import SYSTEMS, Rng, areas, chaos_game

CHOICES = {
    "system": {"general": 5, "spiral": 1, "stemmed": 2, "symmetric": 1.5, "tile": 1, "curve": 1.5},
    "marks": {"points": 5, "discs": 2, "lines": 1, "polygons": 1, "histogram": 1, "blurred": 0.7},
    "colours": {"one": 3, "by map": 1, "by place": 1},
    "furniture": {
        **{"none": 3, "title": 1, "axes": 2, "touching": 1, "grid": 1, "transparent": 1},
        **{"window": 1, "controls": 1, "second": 0.7},
    },
    "view": {"whole": 9, "cut off": 1},
    "size": {"usual": 9, "thumbnail": 1},
    "file": {"png": 3, "jpg": 1},
}
OTHERS = ("noise", "text", "bars", "walk", "blobs", "halftone", "cloud", "maze", "chart", "disc")
"""The pictures that show no attractor."""
_SHARE_OF_OTHERS, _SHARE_OF_TREES, _SHARE_OF_KINDS = 0.12, 0.1, 0.2


class Case(NamedTuple):
    """`frame` (3, 3) leads from the system's coordinates to pixels, with y up."""

    picture: Image.Image
    choices: dict[str, str]
    maps: np.ndarray | None
    frame: np.ndarray
    code: Code | None  # of a Julia set, an L-system or a tree


def make_case(rng: Rng, other: str | None = None) -> Case:
    """With `other`, `tree` or one of `OTHERS` or `NEAR_MISSES`, the picture is of that sort."""
    choices = {
        name: str(rng.choice(list(odds), p=np.divide([*odds.values()], sum(odds.values()))))
        for name, odds in CHOICES.items()
    }
    maps, is_dark = None, rng.random() < 0.25 and choices["furniture"] != "transparent"
    chance = rng.random()
    if other == "tree" or (not other and 0 < chance - _SHARE_OF_OTHERS < _SHARE_OF_TREES):
        choices |= {"system": "tree", "marks": str(rng.choice(wide_trees.MARKS))}
    elif chance < _SHARE_OF_OTHERS or other:
        choices |= {"system": "none", "marks": other or str(rng.choice(OTHERS))}
    elif chance > 1 - _SHARE_OF_KINDS:
        kind = str(rng.choice(list(MARKS)))
        choices |= {"system": kind, "marks": str(rng.choice(MARKS[kind]))}
    else:
        maps = SYSTEMS[choices["system"]](rng)
    code = None
    sheet = "dark_background" if is_dark else "default"
    if choices["furniture"] == "grid" and not is_dark:
        sheet = rng.choice(["default", "ggplot", "seaborn-v0_8"])
    with style.context(sheet):
        page = Figure(rng.uniform([5, 4.5], [8.5, 7.5]), dpi=100)
        canvas, axes = FigureCanvasAgg(page), _axes(page, choices["furniture"], rng)
        if draw := {"julia": draw_julia, "lsystem": draw_lsystem}.get(choices["system"]):
            code = draw(axes, choices["marks"], choices["view"] == "cut off", rng)
        elif choices["system"] == "tree":
            code = wide_trees.draw_tree(axes, choices, is_dark, rng)
        elif maps is None:
            _draw_other(axes, choices["marks"], rng)
        else:
            _draw_attractor(axes, maps, choices, is_dark, rng)
        canvas.draw()
    picture = Image.fromarray(np.array(canvas.buffer_rgba()))
    frame = axes.transData.get_affine().get_matrix().copy()
    if choices["furniture"] in ("window", "controls"):
        picture, corner = _in_window(picture, choices["furniture"] == "controls", rng)
        frame[:2, 2] += corner
    if choices["size"] == "thumbnail":
        size = np.round(np.multiply(picture.size, rng.uniform(200, 300) / max(picture.size)))
        frame[:2] *= (size / picture.size)[:, None]
        picture = picture.resize(size.astype(int).tolist(), Image.Resampling.LANCZOS)
    return Case(picture, choices, maps, frame, code)


def _axes(page: Figure, furniture: str, rng: Rng) -> Axes:
    if furniture in ("none", "window", "controls"):
        axes = page.add_axes((0, 0, 1, 1))
    elif furniture == "second":
        both = list(rng.permutation(page.subplots(1, 2)))
        both[1].plot(np.cumsum(rng.normal(size=(60, 2)), axis=0))
        axes = both[0]
    else:
        axes = page.subplots()
    if furniture in ("none", "window", "controls", "title"):
        axes.set_axis_off()
    if furniture == "title" or (axes.axison and rng.random() < 0.6):
        axes.set_title(f"Figure {rng.integers(1, 20)}: after many iterations")
    if furniture == "grid":
        axes.grid(True, linestyle=rng.choice(["-", "--"]))
    if furniture == "transparent":
        page.patch.set_alpha(0)
    return axes


def _draw_attractor(
    axes: Axes, maps: np.ndarray, choices: dict[str, str], is_dark: bool, rng: Rng
) -> None:
    weights, marks = areas(maps), choices["marks"]
    if rng.random() < 0.5:  # people often give their maps more even odds
        weights = weights ** rng.uniform(0.7, 1) * rng.uniform(0.8, 1.25, len(maps))
    least, most = {"points": (2e4, 4e5), "discs": (3e3, 2e4)}.get(marks, (1e5, 6e5))
    points, last = chaos_game(maps, weights, int(least * (most / least) ** rng.random()), rng)
    low, high = points.min(axis=0), points.max(axis=0)
    margin = (high - low) * (0 if choices["furniture"] == "touching" else rng.uniform(0.03, 0.1))
    limits = np.array([low - margin, high + margin])

    def colours(places: np.ndarray, labels: np.ndarray) -> Any:
        if choices["colours"] == "by map":
            return colormaps["tab10"](labels)
        if choices["colours"] == "by place":
            along = places @ rng.normal(size=2)
            palette = colormaps[rng.choice(["hsv", "cool", "winter", "rainbow"])]
            return palette((along - along.min()) / np.ptp(along))
        return rng.choice(["w", "lime", "gold"] if is_dark else ["k", "g", "C0", "yellowgreen"])

    if marks in ("points", "discs"):
        area = rng.uniform(0.1, 0.8) if marks == "points" else rng.uniform(3, 14)
        axes.scatter(*points.T, s=area, c=colours(points, last), linewidths=0)
    elif marks in ("lines", "polygons"):
        first = points[ConvexHull(points[:20_000]).vertices]
        if marks == "lines":
            first = (
                np.array([[0, 0], [1, 0]])
                if choices["system"] == "curve"
                else first[[*range(len(first)), 0]]
            )
        shapes, labels = _pieces(maps, first, rng.uniform(0.012, 0.035) * (high - low).max())
        inks = colours(shapes.mean(axis=1), labels)
        lines = LineCollection(list(shapes), colors=inks, linewidths=rng.uniform(0.4, 1))
        filled = PolyCollection(list(shapes), facecolors=inks, linewidths=0.2, edgecolors="face")
        axes.add_collection(lines if marks == "lines" else filled)
    else:
        counts = np.histogram2d(*points.T, int(rng.integers(200, 400)), limits.T)[0].T
        palette = rng.choice(["inferno", "gray", "hot"] if is_dark else ["Greys", "Blues"])
        if marks == "blurred":
            counts, norm = ndimage.gaussian_filter(counts, rng.uniform(1, 2)), None
        else:
            palette, norm = rng.choice([palette, "viridis"]), LogNorm(0.3)
        axes.imshow(counts, palette, norm, aspect="auto", origin="lower", extent=limits.T.ravel())
    if choices["view"] == "cut off":
        side, axis = rng.integers(2, size=2)
        limits[side, axis] = np.quantile(points[:, axis], abs(side - rng.uniform(0.04, 0.15)))
    axes.set(xlim=limits[:, 0], ylim=limits[:, 1])
    if rng.random() < 0.5 or choices["furniture"] == "second":
        axes.set_aspect("equal")


def _pieces(maps: np.ndarray, first: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """The images of the figure `first` (M, 2) that are just smaller than `size`, and their maps."""
    square = np.concatenate([maps, np.tile([[[0, 0, 1.0]]], (len(maps), 1, 1))], axis=1)
    large, labels, shapes, owners = square, np.arange(len(maps)), [], []
    while len(large):
        drawn = first @ large[:, :2, :2].transpose(0, 2, 1) + large[:, None, :2, 2]
        small = np.linalg.norm(np.ptp(drawn, axis=1), axis=1) < size
        shapes.append(drawn[small])
        owners.append(labels[small])
        large = (large[~small, None] @ square).reshape(-1, 3, 3)
        labels = labels[~small].repeat(len(maps))
    return np.concatenate(shapes), np.concatenate(owners)


def _draw_other(axes: Axes, kind: str, rng: Rng) -> None:
    smooth = ndimage.gaussian_filter(rng.normal(size=(200, 200)), 12)
    if kind in NEAR_MISSES:
        NEAR_MISSES[kind](axes, rng)
    elif kind == "noise":
        axes.scatter(*rng.random((2, int(rng.integers(3000, 60_000)))), s=0.5, linewidths=0)
    elif kind == "text":
        words = ["".join(rng.choice(list("etaoinshrdlu"), rng.integers(2, 8))) for _ in range(60)]
        axes.text(0.05, 0.1, "\n".join(" ".join(words[k::10]) for k in range(10)), size=13)
    elif kind == "bars":
        axes.bar(range(count := rng.integers(4, 12)), rng.uniform(1, 9, count))
    elif kind == "walk":
        axes.plot(*np.cumsum(rng.normal(size=(2, 20_000)), axis=1), linewidth=0.4)
    elif kind == "blobs":
        axes.contourf(smooth, [0.01, 1])
    elif kind == "halftone":
        x, y = np.mgrid[:200:4, :200:4]
        axes.scatter(x, y, s=30 * (smooth[x, y] - smooth.min()) / np.ptp(smooth), linewidths=0)
    elif kind == "cloud":
        axes.scatter(*rng.normal(size=(2, 20_000)), s=0.5, linewidths=0)
    elif kind == "maze":
        axes.contour(ndimage.gaussian_filter(rng.normal(size=(200, 200)), 3), [0])
    elif kind == "chart":
        axes.plot(rng.random(int(rng.integers(4, 12))))
    else:
        corners = np.exp(2j * np.pi * np.linspace(0, 1, rng.choice([4, 5, 100])))
        axes.fill(corners.real, corners.imag)


def _in_window(inner: Image.Image, controls: bool, rng: Rng) -> tuple[Image.Image, list[int]]:
    """The picture under a title bar or beside controls, and its lower left corner there."""
    side, top, edge = (200, 0, 0) if controls else (0, 36, int(rng.choice([0, 2, 40])))
    ground = inner.getpixel((0, 0))[:3] if controls else tuple(rng.integers(30, 160, 3).tolist())
    page = Image.new("RGB", (inner.width + side + 2 * edge, inner.height + top + 2 * edge), ground)
    pen, ink = ImageDraw.Draw(page), "black" if sum(ground) > 500 else "white"
    if controls:
        for row in range(rng.integers(3, 8)):
            y, x = 30 + 55 * row, int(rng.integers(25, 165))
            pen.text((15, y), f"Weight {row + 1}: {rng.random():.2f}", ink, font_size=13)
            pen.rounded_rectangle([15, y + 24, 180, y + 30], 3, "royalblue")
            pen.ellipse([x - 8, y + 19, x + 8, y + 35], "royalblue")
    else:
        bar = tuple(rng.integers(20, 140, 3).tolist())
        pen.rectangle([edge, edge, page.width - edge - 1, edge + top], bar)
        pen.text((edge + 12, edge + 10), "Attractor - untitled", "white", font_size=14)
        pen.ellipse(
            [page.width - edge - 28, edge + 10, page.width - edge - 12, edge + 26], "tomato"
        )
    page.paste(inner, (edge + side, edge + top))
    return page, [edge + side, edge]
