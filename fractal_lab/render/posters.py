"""A system on a page of any size and shape, drawn in strips.

The points are chosen once for the page, and a strip plots those that reach it, so no seam shows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from PIL import Image
from typing_extensions import override

from fractal_lab.errors import check_whole
from fractal_lab.progress import Report, silent
from fractal_lab.render import trunks
from fractal_lab.render.batches import Batch, Job
from fractal_lab.render.colour import tone_curve
from fractal_lab.render.coverage import POINTS_PER_PIXEL, cover
from fractal_lab.render.lines import clipped, in_view
from fractal_lab.render.pages import Page
from fractal_lab.render.views import MAX_POINTS, Square, check_view, checked_color
from fractal_lab.systems.system import System
from fractal_lab.systems.texture import Texture
from fractal_lab.systems.window import TURN, Condensation

_STRIP = 3_000_000
"""The pixels in a strip."""
_TILE = 512
_SAMPLES = 4
_PREVIEW = 512
_FILLED = 0.9
"""The share of a page's side that the ink fills."""
_ALONG = (np.arange(1 << 16) * (5**0.5 - 1) / 2 % 1).astype(np.float32)[None]
"""Places on a line, of which every run is evenly spread."""


@dataclass
class _Recorder(Square):
    """A window that keeps what is to be drawn. It keeps no `jobs` of a system that fills pixels."""

    jobs: list[Job] | None = None
    tree: Condensation | None = None
    segments: np.ndarray | None = None  # (K, 2, 2), in the view
    shares: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of the path, before each

    @override
    def lines(self, segments: np.ndarray, framed: bool = False) -> np.ndarray:
        seen = in_view(np.asarray(segments, float), self.zoom, self.center, framed, np.ones(2))
        self.segments, kept = clipped(seen)
        self.shares = kept / max(len(seen) - 1, 1)
        return self._picture([])

    @override
    def trunks(self, tree: Condensation) -> np.ndarray:
        self.tree = tree
        return self._picture([])

    @override
    def _picture(self, jobs: list[Job], texture: Texture | None = None) -> np.ndarray:
        self.jobs = jobs
        return np.zeros((self.size, self.size), np.float32)


def ink_box(system: System, turn: Sequence[float] = TURN) -> tuple[list[float], np.ndarray] | None:
    """Find the box around a system's ink.

    Args:
        system: A system of any kind.
        turn: For a system in space, degrees about the y axis and then about the x axis.

    Returns:
        The centre (x, y) and the sides (2,) of the box, in the frame. None if there is no ink, or
        if the system gives every pixel a level, as a Julia set does.
    """
    center = (0.0, 0.0)
    zoom = 0.5  # from -2 to 2, since ink may lie beyond the frame
    view = (zoom, center, turn, 2_000_000, 0, "coverage", silent, (center, zoom))
    recorder = _Recorder(2, *view)
    system.draw(recorder)
    if recorder.jobs is None:
        return None
    lit = system.draw(Square(_PREVIEW, *view))
    rows, columns = np.nonzero(lit)
    if not len(rows):
        return None
    places = (np.column_stack([columns, _PREVIEW - 1 - rows]) + 0.5) * 4 / _PREVIEW - 2
    low = places.min(axis=0)
    high = places.max(axis=0)
    return ((low + high) / 2).tolist(), high - low + 4 / _PREVIEW


def zoom_to_fill(page: Page, sides: np.ndarray) -> float:
    """Return the zoom at which ink with these `sides` (2,) fills a `page` but for a margin."""
    room = np.array([page.width, page.height]) / min(page.width, page.height)
    return float(2 * _FILLED * (room / sides).min())


class Poster:
    """A view of a system on a page.

    Args:
        system: A system of any kind.
        page: The size, the pen and the colours.
        zoom: The page's shorter side spans `center` plus or minus 1 / zoom.
        center: The (x, y) of the page's middle, in the frame.
        points: How many points land in the square around the page. By default there are 48 to a
            pixel of the page, and fewer for a wide pen.
        seed: The same seed gives the same picture.
        color: How it is coloured, as for `draw`.
        turn: For a system in space, degrees about the y axis and then about the x axis.
    """

    def __init__(
        self,
        system: System,
        page: Page,
        zoom: float = 1.0,
        center: Sequence[float] = (0.0, 0.0),
        *,
        points: int | None = None,
        seed: int = 0,
        color: str = "auto",
        turn: Sequence[float] = TURN,
    ) -> None:
        check_view(1, zoom, center)
        self.system = system
        self.page = page
        self.color = checked_color(system, color, seed, turn)
        self._side = max(page.width, page.height)
        if points is None:
            points = round(POINTS_PER_PIXEL * page.width * page.height / max(page.pen, 1) ** 2) + 1
        check_whole("points", points, 1, MAX_POINTS)
        wider = zoom * min(page.width, page.height) / self._side
        self._window = _Recorder(
            size=2,
            zoom=wider,
            center=center,
            turn=turn,
            count=points,
            seed=seed,
            color=self.color,
            report=silent,
            whole=(center, zoom),
            hues=page.hues,
        )
        system.draw(self._window)
        if self._window.segments is not None:
            self._window.jobs = [self._along_lines(self._window.segments)]

    @property
    def is_flat(self) -> bool:
        """Whether it is a shape in one ink, which outlines can describe."""
        return self.color == "coverage" and self._window.jobs is not None

    @property
    def is_empty(self) -> bool:
        """Whether no part of a shape lies in the square around the page."""
        if self._window.segments is not None:
            return not len(self._window.segments)
        if tree := self._window.tree:
            coarse = replace(self._window, size=_PREVIEW, color="coverage")
            return not Square.trunks(coarse, tree).any()
        jobs = self._window.jobs
        return jobs is not None and not cover(jobs[:1], 16, 1).any()

    @property
    def lines(self) -> np.ndarray | None:
        """The segments (K, 2, 2) in the page's pixels, with y down; None if it has no lines."""
        segments = self._window.segments
        if segments is None:
            return None
        return (segments * [self._side, -self._side] + [self.page.width, self.page.height]) / 2

    def image(self, report: Report = silent) -> Image.Image:
        """Draw the whole page.

        Args:
            report: Called with the share of the work that is done.

        Returns:
            An RGB image, or RGBA if the ground is transparent.
        """
        page = self.page
        ground = None if page.ground is None else tuple(round(255 * x) for x in page.ground)
        whole = Image.new("RGB" if ground else "RGBA", (page.width, page.height), ground or 0)
        for top, colours, opacity in self._strips(report):
            rgba = np.empty((*opacity.shape, 4), np.uint8)
            rgba[:, :, :3] = 255 * colours + 0.5
            rgba[:, :, 3] = 255 * opacity + 0.5
            strip = Image.fromarray(rgba)
            whole.paste(strip, (0, top), strip if ground else None)
        return whole

    def coverages(self, report: Report = silent, rim: int = 0) -> Iterator[tuple[int, np.ndarray]]:
        """Draw the page's ink, a strip at a time.

        Args:
            report: Called with the share of the work that is done.
            rim: The rows that a strip has above and below its own.

        Yields:
            The page's row at which a strip begins, and its float32 coverage (rows, width).
        """
        reach = int(self.page.pen / 2) + 1
        for top, rows in self._spans(report):
            if tree := self._window.tree:
                yield top - rim, self._stamped(tree, top - rim, rows + 2 * rim).coverage
                continue
            height = rows + 2 * (rim + reach)
            jobs, wide = self._jobs_in(top - rim - reach, height, reach)
            ink = cover(jobs, wide, _SAMPLES, height, self.page.pen)
            yield top - rim, ink[reach:-reach, reach:-reach]

    def _spans(self, report: Report, rows: int | None = None) -> Iterator[tuple[int, int]]:
        """Yield the first row and the height of each strip, and report the progress."""
        height = self.page.height
        rows = rows or _STRIP // self.page.width
        for top in range(0, height, rows):
            report(top / height, "")
            yield top, min(rows, height - top)

    def _strips(self, report: Report) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each strip's first row, its colours (rows, width, 3) or (3,), and its opacity."""
        if self._window.jobs is None:
            for top, rows in self._spans(report, _TILE):
                yield self._tiles(top, rows)
        elif self.is_flat:
            for top, ink in self.coverages(report):
                yield top, np.array(self.page.ink), ink
        elif tree := self._window.tree:
            for top, rows in self._spans(report):
                drawn = self._stamped(tree, top, rows)
                ink = drawn.coverage
                if drawn.colours is None:
                    yield top, self.page.shades(ink), ink
                else:
                    yield top, np.minimum(drawn.colours / ink.clip(min=1e-6)[:, :, None], 1), ink
        else:
            yield from self._coloured(report)

    def _stamped(self, tree: Condensation, top: int, rows: int) -> trunks.Stamped:
        """Draw so many `rows` of the page of a `tree`, from the row `top` on."""
        page = self.page
        scale = self._window.zoom * self._side / 2
        x, y = self._window.center
        across = [scale, 0, (page.width - 1) / 2 - scale * x]
        down = [0, -scale, (page.height - 1) / 2 - top + scale * y]
        unit = min(page.width, page.height) / 2
        canvas = trunks.Canvas(np.array([across, down]), (rows, page.width), unit, page.pen)
        copies = trunks.visible_copies(tree, canvas)
        paints = trunks.paints_of(tree, copies, self.color, page.hues)
        return trunks.stamped(tree, canvas, copies, paints=paints)

    def _coloured(self, report: Report) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield the strips in colour, after a first pass has found the page's tone curve."""
        stride = 1 + self.page.width * self.page.height // 2_000_000
        samples = []
        for span in self._spans(lambda share, state: report(share / 2, state)):
            hits = self._sums(*span)[:, :, 3]
            samples.append(hits[hits > 0][::stride].copy())
        lit = np.concatenate(samples)
        if not len(lit):
            return
        tones = tone_curve(lit, self.color)
        median = np.median(lit)
        for top, rows in self._spans(lambda share, state: report((1 + share) / 2, state)):
            sums = self._sums(top, rows)
            hits = sums[:, :, 3]
            if self.color == "density" and self._window.segments is None:
                colours = self.page.shades(tones(hits))
            else:
                colours = np.minimum(sums[:, :, :3] / np.maximum(hits, 1e-6)[:, :, None], 1)
            yield top, colours, 1 - np.exp(-4 * hits / median)

    def _sums(self, top: int, rows: int) -> np.ndarray:
        """Return the summed colour and the count (rows, width, 4) of the points under the pen."""
        pen = round(self.page.pen) or 1
        jobs, wide = self._jobs_in(top - pen // 2, rows + pen - 1, pen // 2)
        canvas = np.zeros((rows + pen + 1, wide + 2, 4), np.float32)
        for job in jobs:
            job().plot(canvas, wide)
        tall = np.zeros((rows, wide, 4), np.float32)
        for step in range(1, pen + 1):
            tall += canvas[step : step + rows, 1:-1]
        sums = canvas[:rows, : self.page.width]
        sums[:] = 0
        for step in range(pen):
            sums += tall[:, step : step + self.page.width]
        return sums

    def _jobs_in(self, top: int, rows: int, margin: int) -> tuple[list[Job], int]:
        """Return the jobs for a canvas of these rows, and its width with a `margin` each side."""
        wide = self.page.width + 2 * margin
        scale = self._side / wide
        rise = 1 - (self.page.height - 2 * top) / wide

        def batch(job: Job) -> Batch:
            whole = job()
            pieces = scale * whole.pieces
            pieces[:, 1, -1] += rise
            if whole.labels is not None:
                return whole._replace(pieces=pieces)
            low = whole.pool.min(axis=1)
            high = whole.pool.max(axis=1)
            middle = pieces[:, 1] @ np.r_[(low + high) / 2, 1]
            reach = np.abs(pieces[:, 1, :-1]) @ (high - low) / 2
            seen = (middle - reach <= 1) & (middle + reach >= 1 - 2 * rows / wide)
            return whole._replace(pieces=pieces, counts=whole.counts * seen)

        return [partial(batch, job) for job in self._window.jobs or ()], wide

    def _along_lines(self, segments: np.ndarray) -> Job:
        """Return lines as points, several to a sample. Their colour changes along the path."""
        steps = segments[:, 1] - segments[:, 0]
        counts = np.ceil(2 * _SAMPLES * self._side * np.linalg.norm(steps, axis=1)).astype(np.int64)
        pieces = np.dstack([steps, segments[:, 0]])
        colours = self.page.shades(self._window.shares)
        return partial(Batch, pieces, counts, np.zeros_like(counts), _ALONG, colours)

    def _tiles(self, top: int, rows: int) -> tuple[int, np.ndarray, np.ndarray]:
        """Return a strip of a system that gives each pixel's level or colour itself."""
        page = self.page
        whole = self._window
        tiles = []
        pixel = 2 / (whole.zoom * self._side)
        x, y = whole.center
        for left in range(0, page.width, _TILE):
            across = left + (_TILE - page.width) / 2
            down = top + (_TILE - page.height) / 2
            view = (2 / (pixel * _TILE), (x + pixel * across, y - pixel * down), whole.turn)
            tile = Square(_TILE, *view, whole.count, whole.seed, self.color, silent, whole.whole)
            tiles.append(np.asarray(self.system.draw(tile), np.float32))
        levels = np.concatenate(tiles, axis=1)[:rows, : page.width]
        if self.color == "coverage" and levels.ndim == 2:
            return top, np.array(page.ink), levels
        colours = levels if levels.ndim == 3 else page.shades(np.sqrt(levels))
        return top, colours, np.ones(levels.shape[:2], np.float32)
