"""Copies of a shape laid on that shape, and what each gains there.

A pose is seven numbers: the column and row of the copy's root, those of its tip, the log of its
widening, its shear, and 1 or, if it is mirrored, -1. A copy covers what lies within a tolerance of
it. So the gaps between its leaflets, which the solid leaflet that it stands for lacks, are free.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractal_lab.compiled import clamp, in_threads, inline, kernel, spans


@dataclass(frozen=True)
class Tuning:
    scales: tuple[float, float] = (0.04, 0.8)
    """The least and the largest size of a copy, as shares of the whole."""
    distortion: tuple[float, float] = (0.33, 0.55)
    """The most widening and shear for each factor of e that a copy shrinks, and the most of all.

    A large copy is met many times on the way into a zoom, so it must be nearer to a similitude.
    """
    radial: float = 0.3
    """The share of that for a shape with equal arms, which any distortion spoils."""
    spill: float = 2.4
    """The cost of a pixel of a copy that lies a tolerance off the shape."""
    overlap: float = 0.25
    """The cost of a pixel that two copies share; without it, zooms fill up."""
    weights: tuple[float, float] = (0.6, 1.9)
    """Of a pixel of the interior, and of one near the outline, which shows the parts better."""


TUNING = Tuning()
_SCALES, _OVERLAP = TUNING.scales, TUNING.overlap  # kernels cannot read them from an object
_WEIGHT, _COST, _COVERED, _FILLED = range(4)
_MOVES = np.vstack([np.eye(7)[:6], [[1, 0, 1, 0, 0, 0, 0], [0, 1, 0, 1, 0, 0, 0]]])


class _Source(NamedTuple):
    """The shape that is copied, in pixels."""

    distance: np.ndarray  # (S, S), from it
    root: complex
    axis: complex  # from the root to the tip
    along: tuple[float, float]  # its extent along the axis, in lengths of that
    across: tuple[float, float]
    distortion: tuple[float, float]  # as in `Tuning`
    tolerance: float


class Collage:
    """Copies on a `shape` (S, S) of booleans, whose axis runs from `root` to `tip`.

    Attributes:
        poses: Of the copies that are laid.
        total: The weight of the whole shape.
    """

    def __init__(
        self, shape: np.ndarray, root: complex, tip: complex, tolerance: float, radial: bool = False
    ) -> None:
        self._distortion = tuple(np.multiply(TUNING.distortion, TUNING.radial if radial else 1))
        self.root, self.tip, self.tolerance = root, tip, tolerance
        self.poses: list[np.ndarray] = []
        inside, outside = (ndimage.distance_transform_edt(each) for each in (shape, ~shape))
        self._sheet = np.zeros((*shape.shape, 4), np.float32)
        self._sheet[:, :, _WEIGHT] = shape * np.where(inside > tolerance, *TUNING.weights)
        self._sheet[:, :, _COST] = TUNING.spill * np.minimum(np.sqrt(outside / tolerance), 1.3)
        self.total = float(self._sheet[:, :, _WEIGHT].sum())
        self.copy_from(shape)

    def copy_from(self, source: np.ndarray) -> None:
        """Make the copies those of `source` (S, S), such as the attractor, from now on."""
        axis, distance = self.tip - self.root, ndimage.distance_transform_edt(~source).astype("f4")
        places = (np.argwhere(source) @ [1j, 1] - self.root) / axis
        along, across = ((each.min(), each.max()) for each in (places.real, places.imag))
        limits = self._distortion, self.tolerance
        self._source = _Source(distance, self.root, axis, along, across, *limits)
        self._area = float(source.sum())
        poses, self.poses, self._sheet[:, :, _COVERED:] = self.poses, [], 0
        for pose in poses:
            self.lay(pose)

    def lay(self, pose: np.ndarray) -> None:
        _visit(pose, self._source, self._sheet, 1)
        self.poses.append(pose)

    def lift(self, index: int) -> np.ndarray:
        _visit(self.poses[index], self._source, self._sheet, -1)
        return self.poses.pop(index)

    def improved(self, poses: np.ndarray, steps: tuple[float, ...] = ()) -> np.ndarray:
        """What each of `poses` (K, 7) would add, once it is moved in place by `steps` of pixels."""
        gains, sizes = np.empty(len(poses)), np.array(steps, float)

        def climb(part: slice) -> None:
            _climb(poses[part], sizes, self._source, self._sheet, gains[part])

        in_threads(climb, spans(len(poses), 8 if len(poses) > 16 else 1))
        return gains

    def areas(self, poses: np.ndarray) -> np.ndarray:
        """(K,), in pixels."""
        return self._area * np.abs(np.linalg.det(self.maps(poses)[:, :, :2]))

    def bare(self) -> np.ndarray:
        """(S, S): the weight that is not yet covered."""
        return self._sheet[:, :, _WEIGHT] * (1 - self._sheet[:, :, _COVERED]).clip(0)

    def maps(self, poses: np.ndarray) -> np.ndarray:
        """(K, 2, 3), from columns and rows to columns and rows."""
        base, ahead = poses[:, :2] @ [1, 1j], (poses[:, 2:4] - poses[:, :2]) @ [1, 1j]
        aside = ahead * (poses[:, 5] + 1j * poses[:, 6] * np.exp(poses[:, 4]))
        along = np.array([1, 1j, -self.root]) / (self.tip - self.root)
        images = np.outer(ahead, along.real) + np.outer(aside, along.imag)
        images[:, 2] += base
        return np.stack([images.real, images.imag], axis=1)


def poses_between(roots: np.ndarray, tips: np.ndarray, mirror: int = 1) -> np.ndarray:
    """(K, 7): similitudes with these complex ends."""
    zero = np.zeros(len(roots))
    return np.column_stack(
        [roots.real, roots.imag, tips.real, tips.imag, zero, zero, zero + mirror]
    )


@kernel
def _climb(
    poses: np.ndarray, steps: np.ndarray, source: _Source, sheet: np.ndarray, gains: np.ndarray
) -> None:
    """A pattern search: each move is tried both ways, once for each of `steps`."""
    trial = np.empty(7)
    for k in range(len(poses)):
        pose = poses[k]
        best = _gain(pose, source, sheet)
        for step in steps:
            length = np.hypot(pose[2] - pose[0], pose[3] - pose[1]) + 1
            for move in _MOVES:
                for way in (step, -step):
                    for i in range(7):
                        trial[i] = pose[i] + way * move[i] * (1 if i < 4 else 4 / length)
                    gain = _gain(trial, source, sheet)
                    if gain > best:
                        best = gain
                        for i in range(7):
                            pose[i] = trial[i]
                        break
        gains[k] = best


@inline
def _gain(pose: np.ndarray, source: _Source, sheet: np.ndarray) -> float:
    scale = np.hypot(pose[2] - pose[0], pose[3] - pose[1]) / abs(source.axis)
    if not _SCALES[0] <= scale <= _SCALES[1]:
        return -1e9
    by_scale, most = source.distortion
    if np.hypot(pose[4], pose[5]) > min(-by_scale * np.log(scale), most):
        return -1e9
    return _visit(pose, source, sheet, 0)


@kernel
def _visit(pose: np.ndarray, source: _Source, sheet: np.ndarray, sign: int) -> float:
    """What a copy would add, if `sign` is 0. Otherwise it is laid, or with -1 lifted."""
    real, distance, tolerance, side = np.float32, source.distance, source.tolerance, len(sheet)
    wx, wy = source.axis.real, source.axis.imag
    ax, ay, width = pose[2] - pose[0], pose[3] - pose[1], pose[6] * np.exp(pose[4])
    bx, by = ax * pose[5] - ay * width, ay * pose[5] + ax * width
    left, right, top, bottom = 1e9, -1e9, 1e9, -1e9
    for u in source.along:
        for v in source.across:
            x, y = pose[0] + u * ax + v * bx, pose[1] + u * ay + v * by
            left, right, top, bottom = min(left, x), max(right, x), min(top, y), max(bottom, y)
    # From a pixel back to the place in the source that lands on it.
    det, reach = ax * by - ay * bx, int(1.5 * tolerance) + 2
    a, b = real((wx * by + wy * ay) / det), real((-wx * bx - wy * ax) / det)
    c, d = real((wy * by - wx * ay) / det), real((wx * ax - wy * bx) / det)
    e = real(source.root.real - a * pose[0] - b * pose[1] + 0.5)
    f = real(source.root.imag - c * pose[0] - d * pose[1] + 0.5)
    scale = real(np.sqrt(abs(det) / (wx * wx + wy * wy)))
    stride = 1 if sign else 1 + int(scale > 0.13) + int(scale > 0.4)
    zero, one, last, total = real(0), real(1), real(side - 1), real(0)
    for row in range(int(top - reach) // stride * stride, int(bottom + reach), stride):
        for column in range(int(left - reach) // stride * stride, int(right + reach), stride):
            x, y = a * real(column) + b * real(row) + e, c * real(column) + d * real(row) + f
            i, j = clamp(y, zero, last), clamp(x, zero, last)
            gap = scale * (distance[np.uint32(i), np.uint32(j)] + abs(y - i) + abs(x - j))
            covers = clamp(real(1.5) - gap / real(tolerance), zero, one)
            if covers == zero:
                continue
            fills = clamp(one - gap, zero, one)
            here = sheet[min(max(row, 0), side - 1), min(max(column, 0), side - 1)]
            if sign:
                here[_COVERED] += sign * covers
                here[_FILLED] += sign * fills
            total += here[_WEIGHT] * clamp(one - here[_COVERED], zero, covers)
            total -= fills * (here[_COST] + real(_OVERLAP) * here[_FILLED])
    return float(total) * stride**2
