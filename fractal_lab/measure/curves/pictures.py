"""What is drawn of the measures: the skeleton over its picture, the fits, and the groups."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from fractal_lab.measure.curves.measures import Curves, Row

_LINE = (0, 255, 200)
_FORK = (255, 220, 0)
_END = (255, 60, 220)
_FITS = {"box": (30, 100, 180), "skeleton": (220, 100, 0)}
_PAGE = (480, 380)
_AXES = (64, 36, 456, 330)
"""The left, top, right and bottom of a fit's plot on its page."""
_PLOTTED = ("skeleton_dimension", "length", "width", "tortuosity", "forks", "area_share")
_MOST_GROUPS = 12


def overlay(picture: Image.Image, curves: Curves, field: np.ndarray | None) -> Image.Image:
    """Draw the centre lines in green, the forks in yellow and the ends in pink.

    Args:
        picture: The photograph or the mask, in RGB.
        curves: What was measured on it.
        field: Any field of view (H, W). What lies outside is tinted blue.

    Returns:
        A new picture.
    """
    drawn = picture.copy()
    if field is not None:
        tint = Image.fromarray(np.uint8(110) * ~field)
        drawn.paste((30, 50, 140), mask=tint)
    pen = ImageDraw.Draw(drawn)
    thickness = 1 + max(drawn.size) // 1200
    for line in curves.lines:
        pen.line(np.round(line).view(float).tolist(), _LINE, thickness)
    radius = 2 * thickness
    for points, colour in ((curves.ends, _END), (curves.forks, _FORK)):
        for point in points:
            x, y = round(point.real), round(point.imag)
            pen.ellipse([x - radius, y - radius, x + radius, y + radius], colour)
    return drawn


def fit_picture(curves: Curves) -> Image.Image:
    """Plot the counts behind the dimensions of some `curves`, with their fitted lines.

    Matplotlib would take a third as long for this as the network does for a whole photograph.
    """
    page = Image.new("RGB", _PAGE, "white")
    pen = ImageDraw.Draw(page)
    pen.font = ImageFont.load_default(13)
    if not curves.boxes:
        pen.text((_PAGE[0] / 2, _PAGE[1] / 2), curves.measures["note"], "black", anchor="mm")
        return page
    logs = [np.log2([each.across, each.counts]).T for each in curves.boxes.values()]
    low = np.floor(np.vstack(logs).min(axis=0))
    high = np.floor(np.vstack(logs).max(axis=0)) + 1
    left, top, right, bottom = _AXES

    def placed(points: ArrayLike) -> list[float]:
        shares = (points - low) / (high - low)
        return ((left, bottom) + shares * (right - left, top - bottom)).ravel().tolist()

    pen.rectangle(_AXES, outline="black")
    pen.text((right, bottom + 24), "boxes across", "black", anchor="ra")
    pen.text((left - 6, top - 28), "count", "black", anchor="ra")
    for power in np.arange(low[0], high[0] + 1):
        pen.text((placed([power, 0])[0], bottom + 6), f"{2**power:g}", "black", anchor="ma")
    for power in np.arange(low[1], high[1] + 1):
        pen.text((left - 6, placed([0, power])[1]), f"{2**power:g}", "black", anchor="rm")
    for row, ((name, boxes), points) in enumerate(zip(curves.boxes.items(), logs, strict=True)):
        colour = _FITS[name]
        for x, y in map(placed, points):
            pen.ellipse([x - 3, y - 3, x + 3, y + 3], colour)
        middle = points.mean(axis=0)
        ends = middle + np.outer(points[[0, -1], 0] - middle[0], [1, boxes.dimension])
        pen.line(placed(ends), colour)
        label = f"{name}: {boxes.dimension:.3f}, R squared {boxes.r_squared:.4f}"
        pen.text((left + 10, top + 8 + 18 * row), label, colour)
    return page


def groups_figure(rows: list[Row]) -> Figure:
    """Return a panel for each main measure, with a dot for each of the `rows`, by their `group`."""
    groups = list(dict.fromkeys(row["group"] for row in rows))
    if len(groups) > _MOST_GROUPS:
        return groups_figure([row | {"group": ""} for row in rows])
    figure = Figure((11, 6), dpi=200, layout="constrained")
    unit = rows[0]["unit"]
    panels: Any = figure.subplots(2, 3, sharex=True).ravel()
    for axes, name in zip(panels, _PLOTTED, strict=True):
        for place, group in enumerate(groups):
            own = [row for row in rows if row["group"] == group and row.get(name) is not None]
            if values := [row[name] for row in own]:
                spread = np.random.default_rng(0).uniform(-0.15, 0.15, len(values))
                axes.plot(place + spread, values, "o", markersize=4, alpha=0.7)
                axes.hlines(np.median(values), place - 0.3, place + 0.3, "black")
        title = f"{name} ({unit})" if name in ("length", "width") else name.replace("_", " ")
        axes.locator_params("y", integer=name == "forks")
        axes.set_title(title, fontsize=10, parse_math=False)
        labels = [group or "all" for group in groups]
        turn = 45 if len(groups) > 3 else 0
        axes.set_xticks(range(len(groups)), labels, rotation=turn, parse_math=False)
    figure.suptitle("A dot is a picture, and a line is the median", fontsize=10)
    return figure
