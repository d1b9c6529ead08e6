"""Branching curves as strokes, and the strokes as a picture with its mask.

A stroke is a row of `STROKE` numbers: x and y of its start and of its end, its radius, and how
dark it is.
"""

from typing import NamedTuple

import numpy as np

from fractal_lab.compiled import inline, kernel, scramble

STROKE = 6
_MOST_STROKES, _MOST_LIMBS = 4000, 64
_THINNEST = 0.45
"""The radius of the last twigs, in pixels."""


class Growth(NamedTuple):
    """The numbers of a stochastic L-system whose one rule is A -> F A, or by chance F [+A] -A.

    Attributes:
        bend: The deviation of the curvature, in radians a pixel, of a limb of radius 1.
        forks: The forks in a pixel's length of such a limb.
        length: Its mean length.
        swelling: The deviation of the logarithm of a limb's radius along it.
        fading: A thin limb is fainter by this power of its radius.
    """

    bend: float
    forks: float
    length: float
    swelling: float
    fading: float


class Profile(NamedTuple):
    """How a limb looks across its width.

    Attributes:
        roundness: 1 is the shadow of a cylinder, and 0 a flat band.
        reflex: The brightness of a line along the middle of wide limbs, as a share of their depth.
        widening, margin: The mask's radius is so many times the limb's, and so many pixels more,
            since a person traces the whole of a blurred edge.
    """

    roundness: float
    reflex: float
    widening: float
    margin: float


@inline
def _uniform(state: np.ndarray) -> float:
    state[0] += np.uint32(1)
    return scramble(state[0]) * 2.0**-32


@inline
def _normal(state: np.ndarray) -> float:
    return 2 * (_uniform(state) + _uniform(state) + _uniform(state) - 1.5)


@kernel
def tree(root: np.ndarray, growth: Growth, size: int, seed: np.uint32) -> np.ndarray:
    """The strokes (N, STROKE) that grow from a `root` of x, y, heading and radius.

    Radii at a fork follow Murray's law. A limb that has left the picture of `size` far behind ends.
    """
    strokes, buds = np.empty((_MOST_STROKES, STROKE), np.float32), np.empty((_MOST_LIMBS, 4))
    state, count, made = np.full(1, seed, np.uint32), 0, 1
    buds[0] = root
    for limb in range(_MOST_LIMBS):
        if limb == made:
            break
        x, y, heading, radius = buds[limb]
        curvature, swell = 0.0, 0.0
        left = growth.length * radius * (0.4 + 1.2 * _uniform(state))
        while (
            left > 0 and count < _MOST_STROKES and max(abs(x / size - 0.5), abs(y / size - 0.5)) < 1
        ):
            step, slowness = 1.5 + 0.5 * radius, max(radius, 1.0) ** 0.7
            curvature = 0.6 * curvature + 0.8 * growth.bend * _normal(state) / slowness
            swell = 0.9 * swell + 0.44 * growth.swelling * _normal(state)
            heading, left = heading + step * curvature, left - step
            own = radius * np.exp(swell) * min(1.0, 0.6 + left / (15 * radius))  # a tip tapers
            stroke = strokes[count]
            stroke[0], stroke[1] = x, y
            x, y = x + step * np.cos(heading), y + step * np.sin(heading)
            stroke[2], stroke[3], stroke[4] = x, y, own
            stroke[5], count = min(own / 3, 1.0) ** growth.fading, count + 1
            can_fork = radius > 1.5 * _THINNEST and made < _MOST_LIMBS
            if can_fork and _uniform(state) < growth.forks * step / slowness:
                share, side = 0.15 + 0.65 * _uniform(state), 1 if _uniform(state) < 0.5 else -1
                turn = side * (1.5 - share + 0.25 * _normal(state))
                buds[made] = x, y, heading + turn, max(radius * share, _THINNEST)
                radius = max(radius * (1 - share**3) ** (1 / 3), _THINNEST)
                heading, made = heading - 0.8 * side * share**2, made + 1
    return strokes[:count]


@kernel
def crack(
    ends: np.ndarray, radius: float, rough: float, swelling: float, seed: np.uint32
) -> np.ndarray:
    """The strokes of a curve between two `ends`, which are complex numbers.

    It is a random attractor: each piece is replaced by two smaller copies, which meet beside its
    middle, off it by about the share `rough` of its length.
    """
    state, span = np.full(1, seed, np.uint32), abs(ends[1] - ends[0])
    pieces = 2 ** max(1, int(np.log2(span / (0.8 + 0.5 * radius))))
    points, swells = np.empty(pieces + 1, np.complex128), np.zeros(pieces + 1)
    points[0], points[pieces], gap = ends[0], ends[1], pieces
    while gap > 1:
        for first in range(0, pieces, gap):
            last, middle = first + gap, first + gap // 2
            offset = complex(0.5 + 0.08 * _normal(state), rough * _normal(state))
            points[middle] = points[first] + (points[last] - points[first]) * offset
            swells[middle] = (swells[first] + swells[last]) / 2 + 0.6 * swelling * _normal(state)
        gap //= 2
    strokes = np.empty((pieces, STROKE), np.float32)
    for k in range(pieces):
        start, end, own = points[k], points[k + 1], radius * np.exp(swells[k])
        strokes[k] = start.real, start.imag, end.real, end.imag, own, min(own / radius, 1.2) ** 0.5
    return strokes


@kernel
def draw(strokes: np.ndarray, profile: Profile, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The darkness, float32 (size, size), and the mask, uint8."""
    real = np.float32
    darkness, mask = np.zeros((size, size), real), np.zeros((size, size), np.uint8)
    shine = np.zeros((size, size), real)
    roundness, flatness = real(profile.roundness), real(1 - profile.roundness)
    for k in range(len(strokes)):
        x, y, radius, depth = strokes[k, 0], strokes[k, 1], strokes[k, 4], strokes[k, 5]
        dx, dy = strokes[k, 2] - x, strokes[k, 3] - y
        masked = real(max(radius * profile.widening, 0.6) + profile.margin)
        reach, inverse = max(masked, radius + real(0.5)), real(1 / (dx * dx + dy * dy + 1e-9))
        reflex = real(depth * profile.reflex * min(max(radius / 2 - 0.9, 0), 1))
        rim = real(1 / (radius + 0.5))
        left, right = (
            max(int(x + min(dx, 0) - reach), 0),
            min(int(x + max(dx, 0) + reach) + 2, size),
        )
        top, bottom = (
            max(int(y + min(dy, 0) - reach), 0),
            min(int(y + max(dy, 0) + reach) + 2, size),
        )
        for row in range(top, bottom):
            for column in range(left, right):
                u, v = real(column) - x, real(row) - y
                along = min(max((u * dx + v * dy) * inverse, real(0)), real(1))
                gap = np.sqrt((u - along * dx) ** 2 + (v - along * dy) ** 2)
                cylinder = np.sqrt(max(real(1) - (gap * rim) ** 2, real(0)))
                band = min(max(radius + real(0.5) - gap, real(0)), real(1))
                own = depth * (roundness * cylinder + flatness * band)
                darkness[row, column] = max(darkness[row, column], own)
                shine[row, column] = max(shine[row, column], reflex * (real(1) - 2.5 * gap * rim))
                mask[row, column] |= gap < masked
    return darkness - shine, mask
