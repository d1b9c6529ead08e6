"""Plane maps that bend or branch, as tables, and the compiled chaos game on them.

Coordinate i of an image is offset_i + the sum over j of gain_ij g_ij(frequency_ij x_j). The sines
are polynomials and tanh is a ratio of them, good to 1e-7, because the library's do not vectorize.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fractal_lab.compiled import draw_seed, inline, kernel, scramble
from fractal_lab.errors import check_whole
from fractal_lab.systems.orbit import choice_table, pick
from fractal_lab.systems.system import Fields, Iterated
from fractal_lab.systems.window import FITTED_SIDE, TURN, Window, fitting_view

FUNCTIONS = ("linear", "sin", "cos", "tanh")
BOUNDARIES = ("line", "quadrant", "diamond", "circle")
_LANES = 128
_DISCARDED = 100
_SINE = tuple(
    float((-1) ** n * (2 * np.pi) ** (2 * n + 1) / np.prod(np.arange(1.0, 2 * n + 2)))
    for n in range(6, -1, -1)
)


class Program(NamedTuple):
    rows: np.ndarray  # (B N, 10): gains, frequencies, offset; the inside branch first if B is 2
    functions: np.ndarray  # (4,): places in FUNCTIONS
    boundary: np.ndarray  # (6,): place in BOUNDARIES or -1, centre, cosine, sine, radius

    def play(
        self, probabilities: np.ndarray, count: int, seed: np.uint32
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points (2, count) of the chaos game, and the map (count,) that made each."""
        points, chosen = np.empty((2, count)), np.empty(count, np.uint16)
        _run(*self, choice_table(probabilities), seed, points, chosen)
        return points, chosen

    def scaled(self, index: int, factor: float) -> "Program":
        """With one map's results multiplied by `factor`, unless an affine one might then expand."""
        rows, is_affine = self.rows.copy(), self.boundary[0] >= 0
        own = rows[index :: len(rows) // (1 + is_affine)]
        stretch = np.linalg.norm(own[:, :4].reshape(-1, 2, 2), 2, axis=(1, 2)).max()
        if factor < 1 or not is_affine or factor * stretch < 1:
            own[:, [0, 1, 2, 3, 8, 9]] *= factor
        return self._replace(rows=rows)


class PlaneSystem(Iterated):
    """A system that is run as a `Program`."""

    @cached_property
    @abstractmethod
    def program(self) -> Program:
        """Its maps as the kernels take them."""

    @abstractmethod
    def legend(self) -> tuple[str, list[str]]:
        """A line on the whole system, and the numbers of each map as text."""

    def images(self, points: np.ndarray, index: int) -> np.ndarray:
        moved, chosen = np.array(points, float).T.copy(), np.full(len(points), index, np.uint16)
        _apply(*self.program, moved, chosen)
        return moved.T

    def points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        check_whole("count", count, 1)
        return self.play(count, draw_seed(rng))[0].T

    def play(self, count: int, seed: np.uint32) -> tuple[np.ndarray, np.ndarray]:
        """`Program.play`, with its own probabilities."""
        return self.program.play(self.probabilities, count, seed)

    @cached_property
    def placement(self) -> np.ndarray:
        """(2, 3): into the frame of a picture. An orbit that lies within it stays where it is."""
        sample = self.play(1 << 16, np.uint32(0))[0].T
        return np.eye(2, 3) if np.abs(sample).max() <= 1 else fitting_view(sample)

    def placed(self, turn: Sequence[float] = TURN) -> tuple[Self, np.ndarray]:
        return self, self.placement

    def draw(self, window: Window) -> np.ndarray:
        return window.points(self.play, self.placement, len(self))

    def painter(self, turn: Sequence[float]) -> Fields:
        (note, texts), scale, shift = self.legend(), self.placement[0, 0], self.placement[:, 2]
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
    """Booleans (P,): on which of `points` (P, 2) the inside branch acts."""
    held = np.empty(len(points), np.bool_)
    for i in range(len(points)):
        held[i] = boundary[0] < 0 or _is_inside(boundary, points[i, 0], points[i, 1])
    return held


@inline
def _is_inside(boundary: np.ndarray, x: float, y: float) -> bool:
    x, y, kind = x - boundary[1], y - boundary[2], boundary[0]
    u, v = boundary[3] * x + boundary[4] * y, boundary[3] * y - boundary[4] * x
    if kind == 0:
        return u < 0
    if kind == 1:
        return min(u, v) >= 0
    return (abs(u) + abs(v) if kind == 2 else np.sqrt(u * u + v * v)) < boundary[5]


@inline
def _sine(turns: float) -> float:
    turns = turns - np.floor(turns + 0.25)
    turns = 0.25 - abs(turns - 0.25)  # within a quarter turn of 0, with the same sine
    square, total = turns * turns, 0.0
    for coefficient in _SINE:
        total = total * square + coefficient
    return total * turns


@inline
def _tanh(x: float) -> float:
    x = (x if x < 12 else 12.0) / 8 if x > -12 else -1.5
    square = x * x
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
    branches = np.uint64(len(rows) // 2)
    if boundary[0] >= 0:  # the branches are affine
        for lane in range(_LANES):
            x, y = now[0, lane], now[1, lane]
            k = np.uint64(chosen[lane]) + branches * np.uint64(not _is_inside(boundary, x, y))
            now[0, lane] = rows[k, 0] * x + rows[k, 1] * y + rows[k, 8]
            now[1, lane] = rows[k, 2] * x + rows[k, 3] * y + rows[k, 9]
        return
    for lane in range(_LANES):
        k, x, y = np.uint64(chosen[lane]), now[0, lane], now[1, lane]
        work[0, lane], work[1, lane] = rows[k, 4] * x, rows[k, 5] * y
        work[2, lane], work[3, lane] = rows[k, 6] * x, rows[k, 7] * y
    for term in range(4):
        if functions[term] == 3:
            for lane in range(_LANES):
                work[term, lane] = _tanh(work[term, lane])
        elif functions[term]:
            phase = 0.25 * (functions[term] == 2)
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
    now, picks, work = np.zeros((2, _LANES)), np.zeros(_LANES, np.uint16), np.empty((4, _LANES))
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
    now, picks, work = np.empty((2, _LANES)), np.empty(_LANES, np.uint16), np.empty((4, _LANES))
    for lane in range(_LANES):  # scattered starts, since such a system may have several attractors
        for axis in range(2):
            now[axis, lane] = scramble(np.uint32(2 * lane + axis + 1)) / 2.0**31 - 1
    for first in range(-_DISCARDED * _LANES, len(chosen), _LANES):
        for lane in range(_LANES):
            picks[lane] = pick(table, seed + first + lane)
        _step(rows, functions, boundary, now, picks, work)
        for lane in range(min(_LANES, len(chosen) - first) if first >= 0 else 0):
            place = np.uint64(first + lane)
            points[0, place], points[1, place] = now[0, lane], now[1, lane]
            chosen[place] = picks[lane]
