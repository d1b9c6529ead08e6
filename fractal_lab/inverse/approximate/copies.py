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
    """The limits of a copy's pose, and what its pixels gain and cost.

    Attributes:
        scales: The least and the largest size of a copy, as shares of the whole.
        distortion: The most widening and shear for each factor of e that a copy shrinks, and the
            most of all. A large copy is met many times on the way into a zoom, so it must be nearer
            to a similitude.
        radial: The share of that for a shape with equal arms, which any distortion spoils.
        spill: The cost of a pixel of a copy that lies a tolerance off the shape.
        overlap: The cost of a pixel that two copies share; without it, zooms fill up.
        weights: The weight of a pixel of the interior, and of one near the outline, which shows the
            parts better.
    """

    scales: tuple[float, float] = (0.04, 0.8)
    distortion: tuple[float, float] = (0.33, 0.55)
    radial: float = 0.3
    spill: float = 2.4
    overlap: float = 0.25
    weights: tuple[float, float] = (0.6, 1.9)


TUNING = Tuning()
# Kernels can read numbers from their module, but not from an object.
_SCALES = TUNING.scales
_OVERLAP = TUNING.overlap
_WEIGHT, _COST, _COVERED, _FILLED = range(4)
"""The planes of a sheet: a pixel's worth, its cost as spill, and the copies near it and on it."""
_MOVES = np.vstack([np.eye(7)[:6], [[1, 0, 1, 0, 0, 0, 0], [0, 1, 0, 1, 0, 0, 0]]])
"""The changes of a pose that are tried: each number but the mirroring, and both ends at once."""


class _Source(NamedTuple):
    """The shape that is copied, in pixels."""

    distance: np.ndarray  # (S, S), from it
    root: complex
    axis: complex  # from the root to the tip
    along: tuple[float, float]  # its extent along the axis, in lengths of that
    across: tuple[float, float]
    distortion: tuple[float, float]  # as in `Tuning`
    tolerance: float


class Arrangement:
    """Copies of a shape that are laid on it. Places are a pixel's column plus i times its row.

    Args:
        shape: Booleans (S, S).
        root: The place where the shape's axis begins.
        tip: The place where it ends.
        tolerance: Pixels from a copy within which it covers the shape.
        radial: Whether the shape has equal arms, so that its copies may be distorted less.

    Attributes:
        poses: Those of the copies that are laid, each of shape (7,).
        total: The weight of the whole shape.
    """

    def __init__(
        self, shape: np.ndarray, root: complex, tip: complex, tolerance: float, radial: bool = False
    ) -> None:
        self._distortion = tuple(np.multiply(TUNING.distortion, TUNING.radial if radial else 1))
        self.root = root
        self.tip = tip
        self.tolerance = tolerance
        self.poses: list[np.ndarray] = []
        inside, outside = (ndimage.distance_transform_edt(each) for each in (shape, ~shape))
        self._sheet = np.zeros((*shape.shape, 4), np.float32)
        self._sheet[:, :, _WEIGHT] = shape * np.where(inside > tolerance, *TUNING.weights)
        self._sheet[:, :, _COST] = TUNING.spill * np.minimum(np.sqrt(outside / tolerance), 1.3)
        self.total = float(self._sheet[:, :, _WEIGHT].sum())
        self.copy_from(shape)

    def copy_from(self, source: np.ndarray) -> None:
        """Make the copies those of `source` (S, S), such as the attractor, from now on."""
        axis = self.tip - self.root
        distance = ndimage.distance_transform_edt(~source).astype("f4")
        places = (np.argwhere(source) @ [1j, 1] - self.root) / axis
        along, across = ((each.min(), each.max()) for each in (places.real, places.imag))
        self._source = _Source(
            distance, self.root, axis, along, across, self._distortion, self.tolerance
        )
        self._area = float(source.sum())
        self._sheet[:, :, _COVERED:] = 0
        poses = self.poses
        self.poses = []
        for pose in poses:
            self.lay(pose)

    def lay(self, pose: np.ndarray) -> None:
        """Lay a copy with this `pose` (7,), after all others."""
        _visit(pose, self._source, self._sheet, 1)
        self.poses.append(pose)

    def lift(self, index: int) -> np.ndarray:
        """Take away the copy at this `index` of `poses`, and return its pose."""
        _visit(self.poses[index], self._source, self._sheet, -1)
        return self.poses.pop(index)

    def improved(self, poses: np.ndarray, steps: tuple[float, ...] = ()) -> np.ndarray:
        """Move poses to where they add most, without laying them.

        Args:
            poses: Shape (K, 7), changed in place.
            steps: Pixels: the length of the moves in each round. Without any, the poses stay.

        Returns:
            Shape (K,): the weight that each would add, less the costs of its spill and overlap.
        """
        gains = np.empty(len(poses))
        sizes = np.array(steps, float)

        def climb(part: slice) -> None:
            _climb(poses[part], sizes, self._source, self._sheet, gains[part])

        in_threads(climb, spans(len(poses), 8 if len(poses) > 16 else 1))
        return gains

    def areas(self, poses: np.ndarray) -> np.ndarray:
        """Return the area (K,) of the copy by each of `poses` (K, 7), in pixels."""
        return self._area * np.abs(np.linalg.det(self.maps(poses)[:, :, :2]))

    def bare(self) -> np.ndarray:
        """Return the weight (S, S) of each pixel that is not yet covered."""
        return self._sheet[:, :, _WEIGHT] * (1 - self._sheet[:, :, _COVERED]).clip(0)

    def maps(self, poses: np.ndarray) -> np.ndarray:
        """Return the maps (K, 2, 3) of `poses` (K, 7), which act on columns and rows."""
        base = poses[:, :2] @ [1, 1j]
        ahead = (poses[:, 2:4] - poses[:, :2]) @ [1, 1j]
        aside = ahead * (poses[:, 5] + 1j * poses[:, 6] * np.exp(poses[:, 4]))
        along = np.array([1, 1j, -self.root]) / (self.tip - self.root)
        images = np.outer(ahead, along.real) + np.outer(aside, along.imag)
        images[:, 2] += base
        return np.stack([images.real, images.imag], axis=1)


def poses_between(roots: np.ndarray, tips: np.ndarray, mirror: int = 1) -> np.ndarray:
    """Return similitudes' poses (K, 7) from complex `roots` to `tips`; `mirror` is 1 or -1."""
    zero = np.zeros(len(roots))
    return np.column_stack(
        [roots.real, roots.imag, tips.real, tips.imag, zero, zero, zero + mirror]
    )


@kernel
def _climb(
    poses: np.ndarray, steps: np.ndarray, source: _Source, sheet: np.ndarray, gains: np.ndarray
) -> None:
    """Move the `poses` by a pattern search: each move is tried both ways, for each of `steps`."""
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
    """Return what a copy would add, or a huge loss if its size or distortion is out of bounds."""
    scale = np.hypot(pose[2] - pose[0], pose[3] - pose[1]) / abs(source.axis)
    if not _SCALES[0] <= scale <= _SCALES[1]:
        return -1e9
    by_scale, most = source.distortion
    if np.hypot(pose[4], pose[5]) > min(-by_scale * np.log(scale), most):
        return -1e9
    return _visit(pose, source, sheet, 0)


@kernel
def _visit(pose: np.ndarray, source: _Source, sheet: np.ndarray, sign: int) -> float:
    """Return what a copy would add, if `sign` is 0. With 1 it is laid, and with -1 lifted."""
    real = np.float32
    distance = source.distance
    tolerance = source.tolerance
    side = len(sheet)
    wx, wy = source.axis.real, source.axis.imag
    ax = pose[2] - pose[0]
    ay = pose[3] - pose[1]
    width = pose[6] * np.exp(pose[4])
    bx, by = ax * pose[5] - ay * width, ay * pose[5] + ax * width
    left = top = 1e9
    right = bottom = -1e9
    for u in source.along:
        for v in source.across:
            x, y = pose[0] + u * ax + v * bx, pose[1] + u * ay + v * by
            left = min(left, x)
            right = max(right, x)
            top = min(top, y)
            bottom = max(bottom, y)
    # From a pixel back to the place in the source that lands on it.
    det = ax * by - ay * bx
    reach = int(1.5 * tolerance) + 2
    a = real((wx * by + wy * ay) / det)
    b = real((-wx * bx - wy * ax) / det)
    c = real((wy * by - wx * ay) / det)
    d = real((wx * ax - wy * bx) / det)
    e = real(source.root.real - a * pose[0] - b * pose[1] + 0.5)
    f = real(source.root.imag - c * pose[0] - d * pose[1] + 0.5)
    scale = real(np.sqrt(abs(det) / (wx * wx + wy * wy)))
    stride = 1 if sign else 1 + int(scale > 0.13) + int(scale > 0.4)
    zero = real(0)
    one = real(1)
    last = real(side - 1)
    total = real(0)
    for row in range(int(top - reach) // stride * stride, int(bottom + reach), stride):
        for column in range(int(left - reach) // stride * stride, int(right + reach), stride):
            x, y = a * real(column) + b * real(row) + e, c * real(column) + d * real(row) + f
            i = clamp(y, zero, last)
            j = clamp(x, zero, last)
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
