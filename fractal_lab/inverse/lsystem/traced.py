"""A curve that does not touch itself is followed, and cut into equal copies of the whole."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse, spatial
from scipy.sparse import csgraph

from fractal_lab.compiled import kernel
from fractal_lab.inverse.lsystem.curves import TWINS, closed, curve
from fractal_lab.inverse.lsystem.grammar import Grammar
from fractal_lab.inverse.lsystem.ink import Ink, places
from fractal_lab.inverse.lsystem.matching import Drawing, Matcher


@dataclass(frozen=True)
class Tuning:
    """The constants of following a curve and of cutting it.

    Attributes:
        followed: Share of the centre lines that one path must take in.
        gap: Reaches across which two loose ends may be joined.
        most_pieces: The most copies into which a curve, or one side of it, is cut.
        starts: Places along one side of a closed curve at which it may begin.
        cuts: Ways to cut it that are drawn.
        rounding: Radians by which the headings miss whole angles on average, even if those are
            right.
    """

    followed: float = 0.7
    gap: float = 6.0
    most_pieces: int = 32
    starts: int = 720
    cuts: int = 5
    rounding: float = 0.07


TUNING = Tuning()
_SAMPLES = 24
"""Steps along a piece at which it is compared with the whole."""


def traced(matcher: Matcher) -> Iterator[list[Drawing]]:
    """Yield one list: the best drawings of a `matcher`'s ink, if that is one curve or loop."""
    ink = matcher.ink
    cuts = []
    path, is_closed = _path(ink)
    if len(path) < TUNING.followed * np.count_nonzero(ink.skeleton) or len(path) < 4 * _SAMPLES:
        return
    path = _evenly(path, is_closed, ink.pixel)
    side_counts = ink.symmetries if is_closed and ink.symmetries else [1]
    for sides in side_counts:
        length = (len(path) - 1) / sides
        starts = np.linspace(0, length, TUNING.starts, endpoint=False) if sides > 1 else np.zeros(1)
        twice = np.concatenate([path, path[1:]]) if is_closed else np.append(path, path[-1])
        for count in range(2, TUNING.most_pieces + 1):
            misses = _misses(twice, starts, length, count)
            totals = misses.min(axis=2).mean(axis=1)
            start = starts[totals.argmin()]
            own = misses[totals.argmin()]
            corners = start + np.linspace(0, length, 2 * count * _SAMPLES + 1)
            side = np.interp(corners, np.arange(len(twice)), twice)
            cuts.append((totals.min() + 0.002 * count, sides, side, own))
        matcher.budget.spend(2e4 * len(starts))
    chosen = sorted(cuts, key=lambda cut: cut[0])[: TUNING.cuts]
    drawings = [each for cut in chosen for each in _drawings(ink, *cut[1:])]
    yield matcher.best(matcher.best(drawings, 6, rounds=2), 3, rounds=10)


def _path(ink: Ink) -> tuple[np.ndarray, bool]:
    """Return the longest path (K,) along the centre lines, and whether it is a loop."""
    path = _longest(places(ink.skeleton), ink)
    return path, bool(abs(path[-1] - path[0]) < TUNING.gap * ink.reach)


def _longest(points: np.ndarray, ink: Ink) -> np.ndarray:
    """Return the longest path through the `points`, whose parts are joined by their nearest ends.

    A line may have gaps, or be cut by the frame.
    """

    def pairs_of(among: np.ndarray, within: float) -> np.ndarray:
        tree = spatial.KDTree(np.column_stack([points.real, points.imag])[among])
        return among[tree.query_pairs(within, output_type="ndarray")]

    ends = np.flatnonzero(np.isin(points, ink.ends))
    pairs = np.vstack(
        [pairs_of(np.arange(len(points)), 1.5), pairs_of(ends, TUNING.gap * ink.reach)]
    )
    lengths = abs(points[pairs[:, 0]] - points[pairs[:, 1]])
    graph = sparse.csr_matrix((lengths, pairs.T), (len(points), len(points)))
    graph = csgraph.minimum_spanning_tree(graph)  # which also opens a loop
    _, labels = csgraph.connected_components(graph, directed=False)
    end = int(np.bincount(labels)[labels].argmax())  # any point of the largest part
    for _ in range(2):
        order, before = csgraph.breadth_first_order(graph, end, directed=False)
        end = order[-1]
    path = [end]
    while before[path[-1]] >= 0:
        path.append(before[path[-1]])
    return points[path]


def _evenly(path: np.ndarray, is_closed: bool, pixel: float) -> np.ndarray:
    """Return the `path` without its pixels' stairs, in steps of one length, and anticlockwise."""
    smooth = ndimage.gaussian_filter1d(path, 1 + pixel / 2, mode="wrap" if is_closed else "nearest")
    if is_closed:
        smooth = np.append(smooth, smooth[0])
    if (smooth[:-1].conj() * smooth[1:]).imag.sum() < 0:
        smooth = smooth[::-1]
    along = np.append(0, np.cumsum(abs(np.diff(smooth))))
    return np.interp(np.linspace(0, along[-1], len(smooth)), along, smooth)


@kernel
def _misses(path: np.ndarray, starts: np.ndarray, length: float, count: int) -> np.ndarray:
    """Return (S, count, 4): how unlike the whole side each piece is, as it is and as each twin.

    The measure is in chords of the piece, and includes how far that is from the mean chord.
    """
    misses = np.zeros((len(starts), count, 4))
    shapes = np.empty((count + 1, _SAMPLES + 1), np.complex128)
    chords = np.empty(count + 1)
    for s in range(len(starts)):
        for k in range(count + 1):
            first, span = (k / count, 1 / count) if k < count else (0.0, 1.0)
            for i in range(_SAMPLES + 1):
                place = starts[s] + length * (first + span * i / _SAMPLES)
                before = path[int(place)]
                after = path[int(place) + 1]
                shapes[k, i] = before + (place - int(place)) * (after - before)
            origin = shapes[k, 0]
            chord = shapes[k, _SAMPLES] - shapes[k, 0] + 1e-9
            chords[k] = abs(chord)
            inverse = 1 / chord
            for i in range(_SAMPLES + 1):
                shapes[k, i] = (shapes[k, i] - origin) * inverse
        mean_chord = chords[:count].mean()
        for k in range(count):
            for twin in range(4):
                total = 0.0
                for i in range(_SAMPLES + 1):
                    whole = 1 - shapes[count, _SAMPLES - i] if twin >= 2 else shapes[count, i]
                    gap = shapes[k, i] - (whole.conjugate() if twin % 2 else whole)
                    total += gap.real**2 + gap.imag**2
                misses[s, k, twin] = np.sqrt(total / _SAMPLES) + abs(chords[k] / mean_chord - 1)
    return misses


def _drawings(ink: Ink, sides: int, side: np.ndarray, misses: np.ndarray) -> Iterator[Drawing]:
    """Yield those of one cut: with each twin, with and without links, at each likely depth."""
    chords = np.diff(side[:: 2 * _SAMPLES])
    between = np.diff(side[1:].reshape(len(chords), -1).mean(axis=1))
    for ways in [chords, np.append(chords, between)] if sides == 1 else [chords]:
        headings, angle = _in_whole_angles(np.angle(ways / ways[0]), len(chords), sides)
        for column, twin in enumerate(("", *TWINS)):
            symbols = "".join("G" if each[column] < each[0] else "F" for each in misses)
            if twin and "G" not in symbols:
                continue
            own = headings[: len(chords)]
            links = headings[len(chords) :]
            grammar, unit = curve(own, angle, symbols, twin, links)
            whole = closed(grammar, unit, sides) if sides > 1 else grammar
            if whole:
                yield from _placed(ink, grammar, whole, unit, side)


def _in_whole_angles(headings: np.ndarray, pieces: int, sides: int) -> tuple[list[int], float]:
    """Return the `headings` in units of the largest angle that suits them, and that angle.

    One that divides the circle is preferred, and a closed curve has no other.
    """
    whole = [2 * np.pi / count for count in (3, 4, 5, 6, 8, 10, 12) if count % sides == 0]
    unwrapped = np.append(np.unwrap(headings[:pieces]), headings[pieces:])
    others = np.radians(np.arange(130, 8, -0.25)).tolist() if sides == 1 else []
    angles = np.array([*whole, *others])[:, None]
    errors = abs(unwrapped - angles * np.round(unwrapped / angles)).mean(axis=1)
    shares = np.maximum(errors, TUNING.rounding) / angles[:, 0]
    shares[len(whole) :] *= 1.5
    angle = float(angles[shares.argmin(), 0])
    return np.round(unwrapped / angle).astype(int).tolist(), angle


def _placed(
    ink: Ink, part: Grammar, whole: Grammar, angle: float, side: np.ndarray
) -> Iterator[Drawing]:
    """Yield the `whole` with its first `part` on the `side`, at depths with the ink's length."""
    for depth in range(1, 20):
        if not Drawing(whole, depth, angle, 0, 1).is_drawable:
            return
        for signed in (angle, -angle):
            lines = part.lines(depth, signed)
            step = (side[-1] - side[0]) / (lines[-1, 1] + 1e-9)
            if 0.6 < abs(step) * whole.count(depth) / ink.length < 2.5:
                yield Drawing(whole, depth, signed, side[0], step)
