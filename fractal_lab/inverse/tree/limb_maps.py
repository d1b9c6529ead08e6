"""The maps that send a drawing's ink into itself. They act on (column, row).

Two ends of long edges, and any two others as their images, make a similitude. The likeliest of
those are fitted to the edges, and the few that explain most of the edges are chosen.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from fractal_lab.compiled import inline, kernel
from fractal_lab.inverse.drawing.canvas import squared
from fractal_lab.inverse.tree.edges import Edges, Field
from fractal_lab.systems.tree import MAX_SCALE


@dataclass(frozen=True)
class Tuning:
    """The size of the search, and what a limb's map must do.

    Attributes:
        ends: The ends of edges that may be images.
        anchors: Those among which pairs are chosen, to be mapped.
        pairs: How many pairs are.
        scales: The least and the greatest scale of a limb.
        likely: How many similitudes are kept.
        fitted: How many of those are fitted.
        passes: How often all that is done.
        reaches: Pixels within which an edge attracts a point, in each round of a fit.
        inside: The share of the edges that a map must send onto the ink. The last twigs go astray.
        matched: The share that it must send onto edges.
        rival: The same, as a part of what the best map sends there.
        moves: Share of the canvas by which it must move them. The ink is near itself in any case.
        gain: The share of the edges that a map must be the first to explain.
        most_maps: The most limbs on a trunk.
    """

    ends: int = 90
    anchors: int = 14
    pairs: int = 3
    scales: tuple[float, float] = (0.2, 0.94)
    likely: int = 1500
    fitted: int = 70
    passes: int = 4
    reaches: tuple[float, ...] = (10, 8, 6, 5, 4, 3, 3, 2.5, 2.5, 2, 2)
    inside: float = 0.55
    matched: float = 0.2
    rival: float = 0.33
    moves: float = 0.07
    gain: float = 0.025
    most_maps: int = 6


TUNING = Tuning()
_APART = 4.0
"""Pixels between two ends that are not the same."""
_PARALLEL = 0.96
"""The cosine from which two edges run the same way."""
_MATCHED = 0.2
_MIRROR_PRICE = 0.98
_SHEARS = np.array([[1, 0, 0, 0, -1, 0], [0, 1, 0, 1, 0, 0]])
_MIRRORED_SHEARS = np.array([[1, 0, 0, 0, 1, 0], [0, 1, 0, -1, 0, 0]])
"""The sums of a map's six numbers that are 0 for a similitude, and for one that mirrors."""


def limb_maps(edges: Edges, stretch: float, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Find the maps of a tree's limbs.

    Args:
        edges: Those of the drawing.
        stretch: About the factor on y that makes them similitudes.
        rng: Chooses the pairs of ends, and the points that are compared.

    Returns:
        The maps (N, 2, 3), the surest first or none, and the share of the edges they explain.
    """
    field = edges.field
    few, some, many = (edges.sample(count, rng) for count in (40, 160, 800))
    maps = chosen = np.empty((0, 2, 3))
    is_left = np.ones(len(many), bool)
    # A small limb in a crowd shows only once the others have explained their edges.
    for _ in range(TUNING.passes):
        guesses = _similitudes(edges.ends, stretch, rng)
        matches = _matches(guesses, few, *field, TUNING.reaches[0]).mean(axis=1)
        likely = np.argsort(-matches)[: TUNING.likely]
        gains = _explained(guesses[likely], many[is_left][:80], field, TUNING.reaches[0]).sum(
            axis=1
        )
        fitted = guesses[likely[np.argsort(-matches[likely] * gains)[: TUNING.fitted]]]
        fitted = np.concatenate([fitted, _quotients(chosen)])
        for done, reach in enumerate(TUNING.reaches):
            fitted = _moved(fitted, some, field, reach, 30 * 0.5**done)
        is_limb = _may_be_limbs(fitted, field.points[some], edges, stretch)
        maps = np.concatenate([maps, fitted[is_limb]])
        explained = _explained(maps, many, field)
        order, is_left = _chosen(explained, _trust(maps, explained, many, edges))
        if not order:
            break
        chosen = maps[order]
    return chosen[~_are_products(chosen, field.points[few])], 1 - is_left.mean()


def _trust(maps: np.ndarray, explained: np.ndarray, chosen: np.ndarray, edges: Edges) -> np.ndarray:
    """Return how likely each of the `maps` is a limb's, from 0 to 1.

    Any map that slides the trunk along itself matches its long edges. But it spills more of the
    `chosen` points beside the ink than that map does which has `explained` them best.
    """
    if not len(maps):
        return np.zeros(0)
    matched = _matches(maps, chosen, *edges.field, 3.0).mean(axis=1)
    matched *= matched > max(TUNING.matched, TUNING.rival * matched.max())
    inside = _inside(maps, edges.field.points[chosen], edges)
    usual = inside[np.argmax((matched * inside) ** 2 * explained.mean(axis=1))]
    prices = np.where(np.linalg.det(maps[:, :, :2]) < 0, _MIRROR_PRICE, 1)
    return (prices * matched) ** 2 * (inside / usual).clip(max=1) ** 8


def _inside(maps: np.ndarray, points: np.ndarray, edges: Edges) -> np.ndarray:
    """Return the share (K,) of the `points` (P, 2) that each of the `maps` sends onto the ink."""
    images = maps[:, :, :2] @ points.T + maps[:, :, 2:]
    columns, rows = images.round().clip(0, len(edges.lit) - 1).astype(int).transpose(1, 0, 2)
    return edges.allowed[rows, columns].mean(axis=1)


def _quotients(maps: np.ndarray) -> np.ndarray:
    """Return what is left of each of the `maps` without another, as it may be a product of two."""
    square = squared(maps)
    inverses = np.linalg.inv(square)[:, None]
    return np.concatenate([inverses @ square, square @ inverses]).reshape(-1, 3, 3)[:, :2]


def _are_products(maps: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return booleans (N,): the `maps` that move `points` as one or two earlier ones do."""
    square = squared(maps)
    found = np.zeros(len(maps), bool)
    for k in range(1, len(maps)):
        products = (square[:k, None] @ square[:k]).reshape(-1, 3, 3)
        gaps = maps[k] - np.concatenate([square[:k], products])[:, :2]
        distances = np.linalg.norm(gaps[:, :, :2] @ points.T + gaps[:, :, 2:], axis=1)
        found[k] = distances.mean(axis=1).min() < _APART
    return found


def _may_be_limbs(maps: np.ndarray, points: np.ndarray, edges: Edges, stretch: float) -> np.ndarray:
    """Return booleans (K,): the `maps` that shrink the `points` (P, 2), and move them onto ink."""
    evened = maps[:, :, :2] * [[1, 1 / stretch], [stretch, 1]]
    longer, shorter = np.linalg.svd(evened, compute_uv=False).T
    is_shrunk = (longer < MAX_SCALE) & (shorter > np.maximum(0.55 * longer, TUNING.scales[0]))
    images = maps[:, :, :2] @ points.T + maps[:, :, 2:]
    moves = np.linalg.norm(images - points.T, axis=1).mean(axis=1) / len(edges.lit)
    return is_shrunk & (moves > TUNING.moves) & (_inside(maps, points, edges) > TUNING.inside)


def _similitudes(ends: np.ndarray, stretch: float, rng: np.random.Generator) -> np.ndarray:
    """Return the maps (K, 2, 3) that send a few pairs of the first `ends` to any pair of them."""
    ends = ends[: 4 * TUNING.ends]
    is_repeat = np.tril(cdist(ends, ends) < _APART, -1).any(axis=1)
    nodes = ends[~is_repeat][: TUNING.ends] @ [1, 1j * stretch]
    firsts, seconds = np.triu_indices(min(TUNING.anchors, len(nodes)), 1)
    spans = abs(nodes[firsts] - nodes[seconds])
    pairs = rng.choice(len(spans), min(TUNING.pairs, len(spans)), False, spans / spans.sum())
    found = []
    for pair in pairs:
        for side in (1, -1):
            first, second = (
                complex(side * z.real, z.imag) for z in nodes[[firsts[pair], seconds[pair]]]
            )
            factors = (nodes - nodes[:, None]) / (second - first)
            is_limb = (TUNING.scales[0] < abs(factors)) & (abs(factors) < TUNING.scales[1])
            shifts = (nodes[:, None] - factors * first)[is_limb]
            columns = np.column_stack(
                [side * factors[is_limb], 1j * stretch * factors[is_limb], shifts]
            )
            found.append(np.stack([columns.real, columns.imag / stretch], axis=1))
    return np.concatenate(found)


def _explained(
    maps: np.ndarray, chosen: np.ndarray, field: Field, reach: float = 4.0
) -> np.ndarray:
    """Return (K, P) from 0 to 1: whether each `chosen` point is on an edge's image under a map."""
    inverses = np.linalg.inv(maps[:, :, :2])
    backwards = np.dstack([inverses, -inverses @ maps[:, :, 2:]])
    return _matches(backwards, chosen, *field, reach)


def _chosen(explained: np.ndarray, trust: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Take the map that explains most of what is left, for as long as that is enough.

    Args:
        explained: Shape (K, P), from `_explained`.
        trust: Shape (K,), by which a map's gain is weighed. One with 0 is never taken.

    Returns:
        The indices of the maps, and booleans (P,): the points that none of them explains.
    """
    order: list[int] = []
    is_left = np.ones(explained.shape[1], bool)
    while len(trust) and len(order) < TUNING.most_maps:
        gains = explained @ is_left / len(is_left)
        worth = trust * gains * (gains > TUNING.gain)
        if not worth.any():
            break
        order.append(int(worth.argmax()))
        is_left &= explained[order[-1]] < _MATCHED
    return order, is_left


@inline
def _paired(
    one: np.ndarray, point: np.ndarray, normal: np.ndarray, nearest: np.ndarray
) -> tuple[float, float, float, float, float, int]:
    """Map a point of an edge.

    Returns:
        The x and y of its image and of the unit normal there, the factor by which the edge grows,
        and the index of the nearest point of any edge.
    """
    x = one[0, 0] * point[0] + one[0, 1] * point[1] + one[0, 2]
    y = one[1, 0] * point[0] + one[1, 1] * point[1] + one[1, 2]
    along_x = one[0, 0] * normal[1] - one[0, 1] * normal[0]
    along_y = one[1, 0] * normal[1] - one[1, 1] * normal[0]
    scale = np.sqrt(along_x**2 + along_y**2) + 1e-9
    last = len(nearest) - 1.0
    other = nearest[int(min(max(y + 0.5, 0.0), last)), int(min(max(x + 0.5, 0.0), last))]
    return x, y, -along_y / scale, along_x / scale, scale, other


@kernel
def _matches(
    maps: np.ndarray,
    chosen: np.ndarray,
    nearest: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray,
    lengths: np.ndarray,
    reach: float,
) -> np.ndarray:
    """Return (K, P) from 0 to 1: how well each `chosen` point's image lies on a like edge."""
    matches = np.zeros((len(maps), len(chosen)), np.float32)
    for k in range(len(maps)):
        for i, own in enumerate(chosen):
            x, y, nx, ny, scale, other = _paired(maps[k], points[own], normals[own], nearest)
            if abs(nx * normals[other, 0] + ny * normals[other, 1]) > _PARALLEL:
                square = (x - points[other, 0]) ** 2 + (y - points[other, 1]) ** 2
                nearness = max(1 - square / (reach * max(scale, 1.0)) ** 2, 0.0)
                # Other limbs cut an edge into pieces, but a far shorter one is met by chance.
                ratio = lengths[other] / (scale * lengths[own])
                matches[k, i] = nearness * min(3 * ratio, 1.0)
    return matches


def _moved(
    maps: np.ndarray, chosen: np.ndarray, field: Field, reach: float, stiffness: float
) -> np.ndarray:
    """Move each of the `maps` so that the images of the `chosen` points come onto like edges.

    Args:
        maps: Shape (K, 2, 3).
        chosen: Indices of the points of the `field`.
        field: The edges.
        reach: Pixels within which an edge attracts a point.
        stiffness: How much a map resists a shear, in points.

    Returns:
        The maps after one step of Gauss and Newton.
    """
    half = len(field.nearest) / 2
    centring = np.array([[1 / half, 0, -1], [0, 1 / half, -1], [0, 0, 1]])
    curvatures, slopes = _normal_equations(maps, chosen, *field, reach)
    sides = np.sign(np.linalg.det(maps[:, :, :2]))[:, None, None]
    shears = np.where(sides > 0, _SHEARS, _MIRRORED_SHEARS)
    curvatures += 0.05 * np.eye(6) + stiffness * shears.transpose(0, 2, 1) @ shears
    return maps + np.linalg.solve(curvatures, slopes[:, :, None]).reshape(-1, 2, 3) @ centring


@kernel
def _normal_equations(
    maps: np.ndarray,
    chosen: np.ndarray,
    nearest: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray,
    lengths: np.ndarray,
    reach: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return both sides, (K, 6, 6) and (K, 6), for a change that acts on centred points."""
    half = len(nearest) / 2
    curvatures = np.zeros((len(maps), 6, 6))
    slopes = np.zeros((len(maps), 6))
    for k in range(len(maps)):
        for own in chosen:
            x, y, nx, ny, _, other = _paired(maps[k], points[own], normals[own], nearest)
            dx = points[other, 0] - x
            dy = points[other, 1] - y
            weight = max(1 - (dx * dx + dy * dy) / (2 * reach) ** 2, 0.0) ** 4
            if weight and abs(nx * normals[other, 0] + ny * normals[other, 1]) > _PARALLEL:
                u = points[own, 0] / half - 1
                v = points[own, 1] / half - 1
                row = (nx * u, nx * v, nx, ny * u, ny * v, ny)
                for i in range(6):
                    slopes[k, i] += weight * row[i] * (nx * dx + ny * dy)
                    for j in range(6):
                        curvatures[k, i, j] += weight * row[i] * row[j]
    return curvatures, slopes
