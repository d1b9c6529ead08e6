"""Plane maps that bend or branch, as tables, and the compiled chaos game on them.

Coordinate i of an image is offset_i + the sum over j of gain_ij g_ij(frequency_ij x_j). The sines
are polynomials and tanh is a ratio of them, good to 1e-7, because the library's do not vectorize.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from typing_extensions import override

from fractal_lab.compiled import clamp, draw_seed, inline, kernel, scramble
from fractal_lab.errors import check_whole
from fractal_lab.systems.orbit import choice_table, pick
from fractal_lab.systems.system import Fields, Iterated
from fractal_lab.systems.window import FITTED_SIDE, TURN, Window, fitting_view

FUNCTIONS = ("linear", "sin", "cos", "tanh")
BOUNDARIES = ("line", "quadrant", "diamond", "circle")
_LINEAR, _SIN, _COS, _TANH = range(4)
_LINE, _QUADRANT, _DIAMOND, _CIRCLE = range(4)
_GAINS_AND_OFFSET = [0, 1, 2, 3, 8, 9]
"""The columns of a program's row that scale its result."""
_LANES = 128
_DISCARDED = 100
_SINE = tuple(
    float((-1) ** n * (2 * np.pi) ** (2 * n + 1) / np.prod(np.arange(1.0, 2 * n + 2)))
    for n in range(6, -1, -1)
)
"""The Taylor coefficients of sin(2 pi t), from that of t to the 13th down to that of t."""


class Program(NamedTuple):
    """The maps of a plane system, as the kernels take them.

    Attributes:
        rows: Four gains, four frequencies and the offset of each map, of shape (N, 10). With a
            boundary the shape is (2 N, 10), and the inside branches come first.
        functions: The index in `FUNCTIONS` of each term's g, of shape (4,).
        boundary: Six numbers: the index in `BOUNDARIES` or -1 for none, the centre's x and y, the
            cosine and the sine of the angle, and the radius.
    """

    rows: np.ndarray
    functions: np.ndarray
    boundary: np.ndarray

    def play(
        self, probabilities: np.ndarray, count: int, seed: np.uint32
    ) -> tuple[np.ndarray, np.ndarray]:
        """Play the chaos game.

        Args:
            probabilities: How often each map is picked, of shape (N,).
            count: How many points to make.
            seed: The same seed gives the same points.

        Returns:
            The points (2, count), and the index (count,) of the map that made each.
        """
        points = np.empty((2, count))
        chosen = np.empty(count, np.uint16)
        _run(*self, choice_table(probabilities), seed, points, chosen)
        return points, chosen

    def scaled(self, index: int, factor: float) -> "Program":
        """Multiply the results of one map by a factor.

        Args:
            index: Which map to scale, in both its branches if it has two.
            factor: The multiplier. One above 1 is ignored if an affine branch might then expand.

        Returns:
            A new program.
        """
        rows = self.rows.copy()
        is_affine = self.boundary[0] >= 0
        maps = len(rows) // 2 if is_affine else len(rows)
        own = rows[index::maps]
        stretch = np.linalg.norm(own[:, :4].reshape(-1, 2, 2), 2, axis=(1, 2)).max()
        if factor < 1 or not is_affine or factor * stretch < 1:
            own[:, _GAINS_AND_OFFSET] *= factor
        return self._replace(rows=rows)


class PlaneSystem(Iterated):
    """A plane system whose maps bend or branch, and which is run as a `Program`."""

    @cached_property
    @abstractmethod
    def program(self) -> Program:
        """The system's maps, as the kernels take them."""

    @abstractmethod
    def legend(self) -> tuple[str, list[str]]:
        """Return a line about the whole system, and the numbers of each map as text."""

    @override
    def images(self, points: np.ndarray, index: int) -> np.ndarray:
        moved = np.array(points, float).T.copy()
        chosen = np.full(len(points), index, np.uint16)
        _apply(*self.program, moved, chosen)
        return moved.T

    @override
    def points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        check_whole("count", count, 1)
        return self.play(count, draw_seed(rng))[0].T

    def play(self, count: int, seed: np.uint32) -> tuple[np.ndarray, np.ndarray]:
        """Return `count` points (2, count) from this `seed`, and the map that made each."""
        return self.program.play(self.probabilities, count, seed)

    def jittered_orbit(
        self, index: int, factor: float, probabilities: np.ndarray, count: int, seed: np.uint32
    ) -> np.ndarray:
        """Sample the system for a training image.

        Args:
            index: The map that is scaled.
            factor: By how much.
            probabilities: How often each map is picked, of shape (N,).
            count: How many points to make.
            seed: The same seed gives the same points.

        Returns:
            The points (2, count).
        """
        return self.program.scaled(index, factor).play(probabilities, count, seed)[0]

    @cached_property
    def placement(self) -> np.ndarray:
        """The map (2, 3) into a picture's frame. An orbit that lies within it is not moved."""
        sample = self.play(1 << 16, np.uint32(0))[0].T
        return np.eye(2, 3) if np.abs(sample).max() <= 1 else fitting_view(sample)

    @override
    def placed(self, turn: Sequence[float] = TURN) -> tuple[Self, np.ndarray]:
        return self, self.placement

    @override
    def draw(self, window: Window) -> np.ndarray:
        return window.points(self.play, self.placement, len(self))

    @override
    def painter(self, turn: Sequence[float]) -> Fields:
        note, texts = self.legend()
        scale = self.placement[0, 0]
        shift = self.placement[:, 2]
        # A square around the attractor, in many points, since the maps bend it and break it.
        angles = np.pi / 4 + np.linspace(0, 2 * np.pi, 1 + max(4, 4096 // len(self)))
        ring = np.column_stack([np.cos(angles), np.sin(angles)])
        box = (ring / np.abs(ring).max(axis=1, keepdims=True) * FITTED_SIDE / 2 - shift) / scale
        breaks = np.flatnonzero(np.diff(lie_inside(self.program.boundary, box))) + 1
        images = (self.images(box, k) * scale + shift for k in range(len(self)))
        return {
            "painter": "nonaffine",
            **self.program._asdict(),
            "probabilities": self.probabilities,
            "view": self.placement.ravel(),
            "frames": [np.split(image.round(4), breaks) for image in images],
            "notes": [note],
            "texts": texts,
        }


@kernel
def lie_inside(boundary: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return booleans (P,): which `points` (P, 2) are inside a program's `boundary`, if any."""
    held = np.empty(len(points), np.bool_)
    for i in range(len(points)):
        held[i] = boundary[0] < 0 or _is_inside(boundary, points[i, 0], points[i, 1])
    return held


@inline
def _is_inside(boundary: np.ndarray, x: float, y: float) -> bool:
    shape = boundary[0]
    x, y = x - boundary[1], y - boundary[2]
    cos = boundary[3]
    sin = boundary[4]
    u, v = cos * x + sin * y, cos * y - sin * x
    if shape == _LINE:
        return u < 0
    if shape == _QUADRANT:
        return min(u, v) >= 0
    distance = abs(u) + abs(v) if shape == _DIAMOND else np.sqrt(u * u + v * v)
    return distance < boundary[5]


@inline
def _sine(turns: float) -> float:
    """Return the sine of an angle that is given in whole `turns`."""
    turns = turns - np.floor(turns + 0.25)
    turns = 0.25 - abs(turns - 0.25)  # within a quarter turn of 0, with the same sine
    square = turns * turns
    total = 0.0
    for coefficient in _SINE:
        total = total * square + coefficient
    return total * turns


@inline
def _tanh(x: float) -> float:
    """Return tanh x, by a Padé approximant at x / 8 whose argument is doubled three times."""
    x = clamp(x, -12.0, 12.0) / 8
    square = x * x
    # Assigned apart, these two compile to other roundings, which would change seeded pictures.
    above, below = x * (945 + square * (105 + square)), 945 + square * (420 + 15 * square)
    for _ in range(3):  # tanh 2x from tanh x
        above, below = 2 * above * below, above * above + below * below
    return above / below


@kernel
def _step(
    rows: np.ndarray,
    functions: np.ndarray,
    boundary: np.ndarray,
    now: np.ndarray,  # (2, _LANES), moved in place
    chosen: np.ndarray,
    work: np.ndarray,  # (4, _LANES)
) -> None:
    """Send each lane's point in `now` through its `chosen` map."""
    branches = np.uint64(len(rows) // 2)
    if boundary[0] >= 0:  # the branches are affine
        for lane in range(_LANES):
            x, y = now[0, lane], now[1, lane]
            k = np.uint64(chosen[lane]) + branches * np.uint64(not _is_inside(boundary, x, y))
            now[0, lane] = rows[k, 0] * x + rows[k, 1] * y + rows[k, 8]
            now[1, lane] = rows[k, 2] * x + rows[k, 3] * y + rows[k, 9]
        return
    for lane in range(_LANES):
        k = np.uint64(chosen[lane])
        x = now[0, lane]
        y = now[1, lane]
        work[0, lane], work[1, lane] = rows[k, 4] * x, rows[k, 5] * y
        work[2, lane], work[3, lane] = rows[k, 6] * x, rows[k, 7] * y
    for term in range(4):
        if functions[term] == _TANH:
            for lane in range(_LANES):
                work[term, lane] = _tanh(work[term, lane])
        elif functions[term] != _LINEAR:
            phase = 0.25 if functions[term] == _COS else 0.0  # a cosine is a quarter turn ahead
            for lane in range(_LANES):
                work[term, lane] = _sine(work[term, lane] / (2 * np.pi) + phase)
    for lane in range(_LANES):
        k = np.uint64(chosen[lane])
        now[0, lane] = rows[k, 0] * work[0, lane] + rows[k, 1] * work[1, lane] + rows[k, 8]
        now[1, lane] = rows[k, 2] * work[2, lane] + rows[k, 3] * work[3, lane] + rows[k, 9]


@kernel
def _apply(
    rows: np.ndarray,
    functions: np.ndarray,
    boundary: np.ndarray,
    points: np.ndarray,
    chosen: np.ndarray,
) -> None:
    """Send each of `points` (2, P) through its `chosen` map, in place."""
    now = np.zeros((2, _LANES))
    picks = np.zeros(_LANES, np.uint16)
    work = np.empty((4, _LANES))
    for first in range(0, len(chosen), _LANES):
        for lane in range(min(_LANES, len(chosen) - first)):
            now[0, lane], now[1, lane] = points[0, first + lane], points[1, first + lane]
            picks[lane] = chosen[first + lane]
        _step(rows, functions, boundary, now, picks, work)
        for lane in range(min(_LANES, len(chosen) - first)):
            points[0, first + lane], points[1, first + lane] = now[0, lane], now[1, lane]


@kernel
def _run(
    rows: np.ndarray,
    functions: np.ndarray,
    boundary: np.ndarray,
    table: np.ndarray,
    seed: np.uint32,
    points: np.ndarray,
    chosen: np.ndarray,
) -> None:
    """Fill `points` (2, P) by the chaos game, and `chosen` (P,) with the map that made each."""
    now = np.empty((2, _LANES))
    picks = np.empty(_LANES, np.uint16)
    work = np.empty((4, _LANES))
    for lane in range(_LANES):  # scattered starts, since such a system may have several attractors
        for axis in range(2):
            now[axis, lane] = scramble(np.uint32(2 * lane + axis + 1)) / 2.0**31 - 1
    for first in range(-_DISCARDED * _LANES, len(chosen), _LANES):
        for lane in range(_LANES):
            picks[lane] = pick(table, seed + first + lane)
        _step(rows, functions, boundary, now, picks, work)
        if first < 0:
            continue
        for lane in range(min(_LANES, len(chosen) - first)):
            place = np.uint64(first + lane)
            points[0, place], points[1, place] = now[0, lane], now[1, lane]
            chosen[place] = picks[lane]
