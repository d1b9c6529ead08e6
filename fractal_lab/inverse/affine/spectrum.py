"""Proposing whole codes by the collage equation of the shape's Fourier transform.

The measure of a code is the weighted sum of its own images. For its transform that reads

    phi(w) = sum over i of p_i exp(i w . b_i) phi(A_i^T w).

This is a small least-squares problem. It needs no drawing and holds where copies overlap, and a
blur can be divided out. So it serves where no single copy can be made out. Here a code is (N, 7):
each map of the whitened shape, and the log of its probability over its area.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fractal_lab.compiled import clamp, in_threads, kernel
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.drawing.canvas import Canvas, cloud_frame
from fractal_lab.inverse.drawing.grids import positions, shrink
from fractal_lab.systems.sampling import orient


@dataclass(frozen=True)
class Tuning:
    """The constants of the search in the Fourier transform.

    Attributes:
        stages: The highest frequency in radians a deviation, the codes fitted, and the steps of a
            fit.
        most_maps: So few frequencies determine no more.
        most_area: The largest area of a map. One near the identity would explain any shape.
        map_price: A map must divide the squared residual by this.
        bias: The prior's deviation of a log probability from that by area.
        offered: The likelihood chooses among so many codes, as it knows of the frame and of
            saturation.
        patience: Generations without a gain, after which a chain begins anew.
    """

    stages: tuple[tuple[float, int, int], ...] = ((4.0, 40, 5), (6.0, 20, 6), (9.0, 6, 8))
    most_maps: int = 8
    most_area: float = 0.6
    map_price: float = 1.45
    bias: float = 0.25
    offered: int = 4
    patience: int = 10


TUNING = Tuning()
_STEP = 0.125
"""The spacing in frequency of the transform's table."""
_HALF = 88
"""The table's entries on each side of zero."""
_LEAST_AREA = 0.002
"""Added to each map's area, so that a needle has a probability too."""


class Code(NamedTuple):
    """A proposed code: its `maps` (N, 2, 3) on the canvas, and their `probabilities` (N,)."""

    maps: np.ndarray
    probabilities: np.ndarray


class _Fitted(NamedTuple):
    cost: float
    code: np.ndarray


class Spectrum:
    """The Fourier transform of a whitened shape, and the search for codes that explain it.

    Args:
        canvas: The shape's square cut-out.
        density: Like `canvas.image`: how much of the code's measure lies on each pixel.
        blur: The deviation in pixels of a Gaussian blur, which is divided out.
        budget: Counts the work, and ends chains early.

    Attributes:
        frame: Shape (3, 3): sends a white cloud onto the shape without its blur.
        points: Shape (2, K): the whitened shape's coarse pixels.
        weights: Shape (K,): their shares of the density.
    """

    def __init__(self, canvas: Canvas, density: np.ndarray, blur: float, budget: Budget) -> None:
        self.budget = budget
        pixel = 2 / canvas.side
        level = canvas.coarsest
        density = shrink(density, level)
        cells = np.flatnonzero(density)
        points = positions(cells, len(density))
        self.weights = density.ravel()[cells] / density.sum(dtype=float)
        self.frame = cloud_frame(points, self.weights, 20 * pixel)
        variances, axes = np.linalg.eigh(self.frame[:2, :2] @ self.frame[:2, :2])
        smoothing = (blur**2 + (4**level - 1) / 12) * pixel**2
        self.frame[:2, :2] = axes * np.sqrt(np.maximum(variances - smoothing, variances / 4))
        whiten = np.linalg.inv(self.frame)
        self.points = whiten[:2, :2] @ points + whiten[:2, 2:]
        axis = _STEP * np.arange(-_HALF, _HALF + 1)
        angles = axis.astype("f4")[:, None] * self.points.astype("f4")[:, None]
        across, up = np.cos(angles) + 1j * np.sin(angles)
        phi = (across * self.weights.astype("f4")) @ up.T
        waves = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1) @ whiten[:2, :2]
        passed = np.exp(-smoothing / 2 * (waves**2).sum(axis=-1))
        phi = phi * passed / (passed**2 + 1e-5)
        self._table = np.stack([phi, *np.gradient(phi, _STEP)], axis=-1).astype(np.complex64)
        grid = np.stack(np.meshgrid(*[8 * np.arange(-10, 11)] * 2), axis=-1).reshape(-1, 2)
        grid = grid[grid @ [1, 1e-3] > 0]
        self._waves = [
            (_STEP * grid[np.hypot(*grid.T) * _STEP <= reach]).astype(np.float32)
            for reach, _, _ in TUNING.stages
        ]

    def best_codes(
        self, start: np.ndarray, most: int, chains: int, rng: np.random.Generator
    ) -> list[Code]:
        """Run chains two at a time, each of which changes one code at random until it is idle.

        Args:
            start: Shape (N, 2, 3): the canvas maps that one chain begins with, which may be none.
            most: The most maps of a code.
            chains: How many chains to end. Fewer do if the best two agree.
            rng: The source of randomness.

        Returns:
            The best few codes that the chains ended with, the best first.
        """
        most = min(most, TUNING.most_maps)
        whiten = np.linalg.inv(self.frame)
        begun = whiten[:2, :2] @ start[:most] @ self.frame
        begun[:, :, 2] += whiten[:2, 2]
        begun = np.pad(begun.reshape(-1, 6), ((0, 0), (0, 1)))
        fresh = _Fitted(np.inf, begun[:0])
        running = [_Fitted(np.inf, begun), fresh]
        idle = [0, 0]
        ended: list[_Fitted] = []
        agreed = False
        while chains > 0 and not agreed:
            batches = [self._changed(chain.code, most, rng) for chain in running]
            for k, child in enumerate(in_threads(self._best_of, batches)):
                idle[k] = 0 if child.cost < 0.97 * running[k].cost else idle[k] + 1
                running[k] = min(running[k], child, key=lambda each: each.cost)
                if idle[k] == TUNING.patience or not self.budget.allows():
                    ended = sorted([*ended, running[k]], key=lambda each: each.cost)
                    agreed = len(ended) > 2 and ended[1].cost < 1.02 * ended[0].cost
                    running[k] = fresh
                    idle[k] = 0
                    chains -= 1
        return [self._on_canvas(each.code) for each in ended[: TUNING.offered]]

    def _on_canvas(self, code: np.ndarray) -> Code:
        maps = self.frame[:2, :2] @ code[:, :6].reshape(-1, 2, 3) @ np.linalg.inv(self.frame)
        maps[:, :, 2] += self.frame[:2, 2]
        weights = (np.abs(np.linalg.det(maps[:, :, :2])) + _LEAST_AREA) * np.exp(code[:, 6])
        return Code(maps, weights / weights.sum())

    def _changed(self, code: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
        """Return children (K, M, 7) of a `code`: with up to a map more or fewer, some replaced."""
        children = TUNING.stages[0][1]
        count = len(code) + rng.choice([-1, 0, 0, 1]) if len(code) else rng.integers(3, 6)
        count = int(np.clip(count, 2, most))
        sizes = rng.uniform(0.25, 0.6, (children * count, 1))
        scales = sizes + rng.normal(0, 0.06, (children * count, 2))
        places = 0.8 * self.points.T[rng.choice(len(self.weights), len(scales), p=self.weights)]
        fresh = np.concatenate([orient(scales, rng), places[:, :, None]], axis=2)
        batch = np.pad(fresh.reshape(children, count, 6), ((0, 0), (0, 0), (0, 1)))
        for child in batch:
            parent = rng.permutation(code)[:count]
            replaced = rng.choice([1, 1, 2] if count == len(code) else [0, 0, 1])
            child[replaced : len(parent)] = parent[replaced:]
            if len(parent) and rng.random() < 0.5:  # a turn within its place
                child[:replaced, [2, 5]] = parent[:replaced, [2, 5]]
        return batch

    def _best_of(self, batch: np.ndarray) -> _Fitted:
        """Return the best of some codes after fits at rising frequencies, each of fewer codes."""
        for waves, (_, kept, steps) in zip(self._waves, TUNING.stages, strict=True):
            if kept < len(batch):
                batch = batch[np.argsort(self._linearized(batch, waves)[0], kind="stable")[:kept]]
            costs, batch = self._fitted(batch, waves, steps)
        best = costs.argmin()
        return _Fitted(float(costs[best]) * TUNING.map_price ** batch.shape[1], batch[best])

    def _fitted(
        self, batch: np.ndarray, waves: np.ndarray, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the costs and the codes after `steps` of Levenberg-Marquardt."""
        state = (batch.copy(), *self._linearized(batch, waves))
        batch, costs, normal, slope = state
        damping = np.full(len(batch), 0.3)
        for _ in range(steps):
            damped = normal + damping[:, None, None] * np.eye(normal.shape[1])
            trial = batch - np.linalg.solve(damped, slope[:, :, None]).reshape(batch.shape)
            areas = np.abs(trial[:, :, 0] * trial[:, :, 4] - trial[:, :, 1] * trial[:, :, 3])
            trial[:, :, [0, 1, 3, 4]] /= np.sqrt(np.maximum(areas / TUNING.most_area, 1))[..., None]
            tried = (trial, *self._linearized(trial, waves))
            better = tried[1] < costs
            for old, new in zip(state, tried, strict=True):
                old[better] = new[better]
            damping *= np.where(better, 1 / 4, 6)
        return costs, batch

    def _linearized(
        self, batch: np.ndarray, waves: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each code's cost, J'J and J'r. The prior counts against the residual's size."""
        rows = _rows(batch.astype(np.float32), self._table, waves)
        products = (rows.transpose(0, 2, 1) @ rows).astype(float)
        self.budget.spend(rows.size / 3 + 5000)
        squares = products[:, -1, -1]
        normal = products[:, :-1, :-1]
        slope = products[:, :-1, -1]
        prior = 1 / (2 * len(waves) * TUNING.bias**2)
        own = np.arange(6, normal.shape[1], 7)
        normal[:, own, own] += prior * squares[:, None]
        slope[:, own] += prior * squares[:, None] * batch[:, :, 6]
        return squares * (1 + prior * (batch[:, :, 6] ** 2).sum(axis=1)), normal, slope


@kernel
def _rows(batch: np.ndarray, table: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Return (K, 2 W, 7 N + 1): the Jacobian of the real and imaginary residuals, and those."""
    count = batch.shape[1]
    real = np.float32
    rows = np.empty((len(batch), 2 * len(waves), 7 * count + 1), real)
    terms = np.empty((count, 3), np.complex64)
    shares = np.empty(count, real)
    by_det = np.empty(count, real)
    last = real(2 * _HALF - 0.001)
    for k in range(len(batch)):
        code = batch[k]
        total = real(0)
        for i in range(count):
            det = code[i, 0] * code[i, 4] - code[i, 1] * code[i, 3]
            shares[i] = (abs(det) + _LEAST_AREA) * np.exp(clamp(code[i, 6], real(-9), real(9)))
            by_det[i] = np.sign(det) / (abs(det) + _LEAST_AREA)
            total += shares[i]
        for q in range(len(waves)):
            u, v = waves[q, 0], waves[q, 1]
            mix = np.complex64(0)
            for i in range(count):
                x = clamp(
                    (code[i, 0] * u + code[i, 3] * v) / real(_STEP) + real(_HALF), real(0), last
                )
                y = clamp(
                    (code[i, 1] * u + code[i, 4] * v) / real(_STEP) + real(_HALF), real(0), last
                )
                a = np.uint32(x + real(0.5))
                b = np.uint32(y + real(0.5))
                angle = u * code[i, 2] + v * code[i, 5]
                phase = np.complex64(complex(np.cos(angle), np.sin(angle))) * (shares[i] / total)
                # From the nearest entry along its slopes, and with the curvature of a white cloud.
                x, y = (x - real(a)) * real(_STEP), (y - real(b)) * real(_STEP)
                value = table[a, b, 0] * (real(1) - real(0.5) * (x * x + y * y))
                terms[i, 0] = phase * (value + x * table[a, b, 1] + y * table[a, b, 2])
                terms[i, 1] = phase * table[a, b, 1]
                terms[i, 2] = phase * table[a, b, 2]
                mix += terms[i, 0]
            z = mix - table[int(u / _STEP) + _HALF, int(v / _STEP) + _HALF, 0]
            rows[k, 2 * q, -1] = z.real
            rows[k, 2 * q + 1, -1] = z.imag
            for i in range(count):
                by_weight = terms[i, 0] - mix * (shares[i] / total)
                by_area = by_weight * by_det[i]
                by_shift = terms[i, 0] * np.complex64(1j)
                slopes = (
                    u * terms[i, 1] + by_area * code[i, 4],
                    u * terms[i, 2] - by_area * code[i, 3],
                    u * by_shift,
                    v * terms[i, 1] - by_area * code[i, 1],
                    v * terms[i, 2] + by_area * code[i, 0],
                    v * by_shift,
                    by_weight,
                )
                for j in range(7):
                    rows[k, 2 * q, 7 * i + j] = slopes[j].real
                    rows[k, 2 * q + 1, 7 * i + j] = slopes[j].imag
    return rows
