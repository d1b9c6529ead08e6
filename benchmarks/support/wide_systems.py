"""The systems of `wide.py`, as maps (N, 2, 3). It uses nothing of the package."""

import numpy as np
from scipy.spatial import KDTree

Rng = np.random.Generator


def chaos_game(
    maps: np.ndarray, weights: np.ndarray, count: int, rng: Rng
) -> tuple[np.ndarray, np.ndarray]:
    """Points (count, 2), and the last map that each went through."""
    lanes, warm_up = min(count, 4000), 250
    points, kept = np.zeros((lanes, 2)), []
    for step in range(warm_up + -(-count // lanes)):
        last = rng.choice(len(maps), lanes, p=weights / weights.sum())
        points = np.einsum("nij,nj->ni", maps[last, :, :2], points) + maps[last, :, 2]
        if step >= warm_up:
            kept.append((points, last))
    points, last = (np.concatenate(each)[:count] for each in zip(*kept, strict=True))
    return points, last


def areas(maps: np.ndarray) -> np.ndarray:
    return np.abs(np.linalg.det(maps[:, :, :2])) + 0.01


def similitudes(factors: np.ndarray, shifts: np.ndarray, mirrored: object = False) -> np.ndarray:
    """The maps z -> factor z + shift, or with z's conjugate where `mirrored`."""
    factors, shifts = np.broadcast_arrays(np.asarray(factors, complex), np.asarray(shifts, complex))
    upward = 1j * factors * np.where(mirrored, -1, 1)
    columns = np.stack([factors, upward, shifts], axis=1)
    return np.stack([columns.real, columns.imag], axis=1)


def _is_plain(maps: np.ndarray, rng: Rng) -> bool:
    """Whether the shape has a width, and most of each copy is in plain view."""
    if np.linalg.norm(maps[:, :, :2], 2, axis=(1, 2)).max() > 0.88:
        return False
    points, last = chaos_game(maps, areas(maps), 4000, rng)
    spread = np.linalg.eigvalsh(np.cov(points.T))
    nearest = KDTree(points).query(points, 2)[1][:, 1]
    own = [np.mean(last[nearest[last == k]] == k) for k in range(len(maps))]
    return bool(spread[0] > 0.08 * spread[1] and min(own) > 0.7)


def general(rng: Rng) -> np.ndarray:
    count = int(rng.choice([2, 3, 3, 4, 4, 5, 6, 7, 8, 10]))
    while True:
        scales = np.sqrt(rng.uniform(0.5, 0.85) * rng.dirichlet(np.full(count, 4.0)))
        places = rng.uniform(-1, 1, (count, 2)) @ [1, 1j]
        turns = np.exp(2j * np.pi * rng.random(count))
        maps = similitudes(scales * turns, places, rng.random(count) < 0.3)
        maps[:, :, :2] = maps[:, :, :2] @ (np.eye(2) + rng.normal(0, 0.14, (count, 2, 2)))
        if _is_plain(maps, rng):
            return maps


def spiral(rng: Rng) -> np.ndarray:
    """One map that barely shrinks, and one or two small ones."""
    scale, small = rng.uniform(0.86, 0.965), int(rng.choice([1, 1, 2]))
    sizes = np.sqrt((1 - scale**2) * rng.uniform(0.25, 0.6, small) / small)
    turns = np.exp(2j * np.pi * rng.random(small))
    places = np.exp(1j * (np.pi * np.arange(small) + rng.normal(0, 0.3, small)))
    main = scale * np.exp(1j * rng.choice([-1, 1]) * rng.uniform(0.3, 1.4))
    return similitudes(np.r_[main, sizes * turns], np.r_[0, places])


def stemmed(rng: Rng) -> np.ndarray:
    """A frond or a tree: a stem, a leader and two branches."""
    leader = rng.uniform(0.62, 0.87)
    stem, sizes = 1 - leader, np.sqrt(1 - leader**2) * rng.uniform(0.42, 0.6, 2)
    turns = np.exp(1j * np.r_[rng.normal(0, 0.06), rng.uniform(0.7, 1.2, 2) * [1, -1]])
    roots = 1j * stem * np.array([1, 1, rng.uniform(0.3, 1)])
    limbs = similitudes(np.r_[leader, sizes] * turns, roots, [False, False, rng.random() < 0.5])
    return np.concatenate([limbs, [[[0, 0, 0], [0, stem, 0]]]])


def symmetric(rng: Rng) -> np.ndarray:
    """A copy at each corner of a polygon, perhaps turned, and perhaps one in the middle."""
    count = int(rng.integers(3, 9))
    touching = 1 / (2 * np.cos(2 * np.pi * np.arange(count // 4 + 1) / count).sum())
    scale = touching * rng.uniform(0.85, 0.96 if count == 4 else 1.0)
    turn = np.exp(1j * rng.choice([0, 0, rng.uniform(-0.4, 0.4)]))
    corners = 1j * np.exp(2j * np.pi * np.arange(count) / count) * (1 - scale)
    middle = [-0.8 * scale] if count > 4 and rng.random() < 0.3 else []
    return similitudes(np.r_[[scale * turn] * count, middle], np.r_[corners, [0] * len(middle)])


def tile(rng: Rng) -> np.ndarray:
    """The digits of a number system in a complex base, or some of the cells of a grid."""
    sixth = np.exp(1j * np.pi / 3)
    systems = [
        (1 + 1j, [0, 1]),
        (0.5 + 7**0.5 * 0.5j, [0, 1]),
        (1 + sixth, [0, 1, sixth]),
        (1 + sixth, [0, 1, -1]),
        (2 + 1j, [0, 1, -1, 1j, -1j]),
        (2 + sixth, [0, *sixth ** np.arange(6)]),
    ]
    if rng.random() < 0.6:
        base, digits = systems[rng.integers(len(systems))]
        return similitudes(1 / base, np.array(digits))
    while True:
        cells = rng.permutation(9)[: rng.integers(5, 9)]
        if len({*cells % 3}) == len({*cells // 3}) == 3:
            return similitudes(1 / 3, cells % 3 + 1j * (cells // 3))


def curve(rng: Rng) -> np.ndarray:
    """Each map sends the segment from 0 to 1 onto a piece of a broken line between the two."""
    while True:
        count = int(rng.integers(2, 6))
        inner = np.arange(1, count) / count + rng.normal(0, [0.08, 0.3], (count - 1, 2)) @ [1, 1j]
        joints = np.r_[0, inner, 1]
        lengths = np.abs(np.diff(joints))
        maps = similitudes(np.diff(joints), joints[:-1], rng.random(count) < 0.3)
        if lengths.sum() > 1.25 and lengths.min() > 0.18 and _is_plain(maps, rng):
            return maps


SYSTEMS = {each.__name__: each for each in (general, spiral, stemmed, symmetric, tile, curve)}
