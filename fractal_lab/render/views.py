"""`draw`: a view of any kind of system."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from typing_extensions import override

from fractal_lab.errors import InputError, check_choice, check_number, check_point, check_whole
from fractal_lab.progress import Report, silent
from fractal_lab.render import colour, coverage, trunks
from fractal_lab.render.batches import Batch, Colours, Job, by_pieces, by_rejection, palette
from fractal_lab.render.lines import line_coverage
from fractal_lab.render.painting import by_texture, painted
from fractal_lab.systems.system import System
from fractal_lab.systems.texture import Texture
from fractal_lab.systems.window import TURN, Condensation, Sampler, SelfAffine, Window

MAX_SIZE = 8192
MAX_POINTS = 10**11
MAX_ZOOM = 1e12
"""Beyond this, float64 no longer places a point to within a pixel."""
COLORS = ("auto", "coverage", "density", "map", "depth", "photo")


def draw(
    system: System,
    size: int = 1024,
    zoom: float = 1.0,
    center: Sequence[float] = (0.0, 0.0),
    *,
    points: int | None = None,
    seed: int = 0,
    color: str = "auto",
    turn: Sequence[float] = TURN,
    report: Report = silent,
) -> np.ndarray:
    """Draw a view of a system.

    The whole picture spans [-1, 1] on both axes with y up, and a system that does not fit is
    fitted to it. An affine system keeps its detail at any zoom, since only those of its copies
    that reach the view are drawn.

    Args:
        system: A system of any kind, such as one from `load` or `sample_system`.
        size: The pixels along a side, up to 8192.
        zoom: The view spans `center` plus or minus 1 / zoom. It may be up to 1e12.
        center: The (x, y) of the view's middle, in the whole picture.
        points: How many points of the chaos game land in the view. By default there are 48 to a
            pixel, and 24 in colour.
        seed: The same seed gives the same picture.
        color: `coverage` is grey. `density` is a heat map, and `map` gives each map a hue.
            `depth` colours a tree by generation.
            `photo` takes the colours of the picture that the code was made from. `auto` is
            `photo` for a Julia set or a tree that has colours, and otherwise `coverage`.
        turn: For a system in space, degrees about the y axis and then about the x axis.
        report: Called with the share of the points that is drawn, and an empty string.

    Returns:
        Float32 levels in [0, 1] with row 0 at the top, of shape (size, size), or (size, size, 3)
        in colour. A grey level is the share of the pixel that the fractal covers, or for a Julia
        set the share of the iterations before escape.

    Raises:
        InputError: If an argument is out of range, or the system cannot be drawn in that colour.

    Examples:
        >>> fern = fl.load("fern")
        >>> fl.draw(fern, size=256).shape
        (256, 256)
        >>> fl.draw(fern, size=256, zoom=8, center=(0.1, 0.2), color="map").shape
        (256, 256, 3)
    """
    check_view(size, zoom, center)
    color = checked_color(system, color, seed, turn)
    if points is None:
        per_pixel = coverage.POINTS_PER_PIXEL if color == "coverage" else colour.POINTS_PER_PIXEL
        points = round(per_pixel * size**2)
    check_whole("points", points, 1, MAX_POINTS)
    window = Square(size, zoom, center, turn, points, seed, color, report, (center, zoom))
    picture = np.asarray(system.draw(window), np.float32)
    if picture.ndim == 2 and color != "coverage":
        return colour.heat(np.sqrt(picture))
    return picture


def checked_color(system: System, color: str, seed: int, turn: Sequence[float]) -> str:
    """Check the options of a drawing, and settle its colour.

    Args:
        system: What is to be drawn.
        color: One of `COLORS`.
        seed: A whole number from 0.
        turn: Two angles in degrees.

    Returns:
        The colour, with `auto` replaced by the system's own.

    Raises:
        InputError: If an option is out of range, or the system cannot be drawn in that colour.
    """
    check_whole("seed", seed, 0)
    check_choice("color", color, COLORS)
    check_point("turn", turn, 360)
    if not isinstance(system, System):
        raise InputError(f"draw needs a system, not {type(system).__name__}; see fractal_lab.load.")
    if color == "auto":
        color = system.own_color
    if color == "map" and not system.has_maps:
        raise InputError("This kind of system has no maps to colour by. Use color=density.")
    if color == "depth" and not system.has_generations:
        raise InputError("Only a tree has a depth to colour by. Use color=density.")
    if color == "photo" and not (system.texture or system.own_color == "photo"):
        raise InputError(
            "This code holds no colours: only one that invert made from a photograph does. "
            "Use color=density."
        )
    return color


@dataclass
class Square(Window):
    """The `Window` of one call of `draw`.

    `Window` describes its `size`, `zoom`, `center`, `turn`, `color` and `whole`.

    Attributes:
        count: How many points should land in the view.
        seed: The same seed gives the same picture.
        report: Called with the share of the points that is drawn.
        hues: Gives the colour of each map.
    """

    size: int
    zoom: float
    center: Sequence[float]
    turn: Sequence[float]
    count: int
    seed: int
    color: str
    report: Report
    whole: tuple[Sequence[float], float]
    hues: Colours = palette

    @override
    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        steps = ((np.arange(self.size) + 0.5) * (2 / self.size) - 1) / self.zoom
        return self.center[0] + steps, self.center[1] - steps

    @override
    def lines(self, segments: np.ndarray, framed: bool = False) -> np.ndarray:
        segments = np.asarray(segments, float)
        if segments.shape[1:] != (2, 2) or not len(segments):
            raise InputError(f"Lines must have the shape (K, 2, 2), not {segments.shape}.")
        return line_coverage(segments, self.size, self.zoom, self.center, framed)

    @override
    def points(
        self, sample: Sampler, placement: np.ndarray | None = None, maps: int = 1
    ) -> np.ndarray:
        view = self._zoomed(np.eye(2, 3) if placement is None else placement)
        rng = np.random.default_rng(self.seed)
        return self._picture(by_rejection(sample, view, maps, self.count, rng, self.hues))

    @override
    def copies(self, attractor: SelfAffine) -> np.ndarray:
        seen = attractor._replace(placement=self._zoomed(attractor.placement))
        rng = np.random.default_rng(self.seed)
        if self.color == "photo" and seen.texture:
            return self._picture(by_texture(seen, seen.texture, self.count, rng), seen.texture)
        return self._picture(by_pieces(seen, self.count, rng, self.hues))

    @override
    def trunks(self, tree: Condensation) -> np.ndarray:
        half = self.size / 2
        view = self._zoomed(np.eye(2, 3)) * [[half], [-half]] + [0, 0, half - 0.5]
        canvas = trunks.Canvas(view, (self.size, self.size), half)
        copies = trunks.visible_copies(tree, canvas)
        paints = trunks.paints_of(tree, copies, self.color, self.hues)
        drawn = trunks.stamped(tree, canvas, copies, paints=paints)
        if drawn.colours is None:
            return drawn.coverage
        ground = tree.texture.ground if tree.texture and self.color == "photo" else (0, 0, 0)
        behind = (1 - drawn.coverage)[:, :, None] * np.array(ground, np.float32) / 255
        return (drawn.colours + behind).clip(0, 1)

    def _zoomed(self, placement: np.ndarray) -> np.ndarray:
        """Return the map into the view, given the `placement` into the frame."""
        view = np.array(placement, float)
        view[:, -1] -= self.center
        return self.zoom * view

    def _reported(self, jobs: list[Job]) -> list[Job]:
        """Return the `jobs`, each of which now reports the progress as it begins."""

        def reported(number: int) -> Batch:
            self.report(number / len(jobs), "")
            return jobs[number]()

        return [partial(reported, number) for number in range(len(jobs))]

    def _picture(self, jobs: list[Job], texture: Texture | None = None) -> np.ndarray:
        work = self._reported(jobs)
        if texture:
            return painted(work, self.size, texture.ground)
        if self.color == "coverage":
            samples = 8 if self.size <= 4096 else 4
            return coverage.cover(work, self.size, samples)
        return colour.coloured(work, self.size, self.color)


def check_view(size: int, zoom: float, center: Sequence[float]) -> None:
    """Refuse a `size`, a `zoom` or a `center` that `draw` cannot take."""
    check_whole("size", size, 1, MAX_SIZE)
    check_number("zoom", zoom, 0.001, MAX_ZOOM)
    check_point("center", center, 1000)
