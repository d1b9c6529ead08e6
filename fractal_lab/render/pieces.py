"""The copies of an attractor that reach a view.

A piece is a composition of maps followed by the view's own transform, so it sends the whole
attractor onto one copy in view coordinates, where the view is [-1, 1] squared. Drawing the pieces
wastes no points outside the view, however deep the zoom.
"""

from typing import NamedTuple

import numpy as np

from fractal_lab.compiled import kernel

_SMALL = 0.25
"""A piece of this half-width lies mostly within the view if it touches it."""
_HEAVY = 1 / 400
_MOST_PIECES = 12_000
_MOST_CHILDREN = 200_000
_MOST_ROUNDS = 3000


class Pieces(NamedTuple):
    maps: np.ndarray  # (K, 2, 3)
    shares: np.ndarray  # (K,), summing to 1


def visible_pieces(
    maps: np.ndarray,  # (N, 2, 3)
    probabilities: np.ndarray,  # (N,)
    outline: np.ndarray,  # (M, 2), the attractor's outermost points
    view: np.ndarray,  # (2, 3), from the system's coordinates to the view's
    rng: np.random.Generator,
) -> Pieces:
    """Split the attractor until every piece is small and light, dropping those out of view."""
    used = probabilities > 0
    square = np.concatenate([maps[used], np.tile([[[0.0, 0.0, 1.0]]], (used.sum(), 1, 1))], axis=1)
    probabilities = probabilities[used]
    # The outline is a polygon inside the true hull, and an unbounded attractor strays beyond it.
    corners = np.ascontiguousarray((outline + 0.05 * (outline - outline.mean(axis=0)))[::2].T)
    pieces, shares = view[None].astype(float), np.ones(1)
    sizes = _sizes(pieces, corners)
    limit = min(_MOST_PIECES, _MOST_CHILDREN // len(square))
    for _ in range(_MOST_ROUNDS):
        seen = sizes >= 0
        pieces, shares, sizes = pieces[seen], shares[seen], sizes[seen]
        if len(pieces) > limit:
            kept, shares = _thin(shares, sizes, limit, rng)
            pieces, sizes = pieces[kept], sizes[kept]
        shares = shares / shares.sum()
        if not len(pieces):
            break
        largest = sizes.max()
        if largest > 4:
            # Largest first: pieces of like size have comparable shares when they are thinned.
            split = sizes > 0.5 * largest
        else:
            wide = (sizes > _SMALL) & (len(pieces) < limit // 2)
            split = wide | ((shares > _HEAVY) & (sizes > 1e-5) & (len(square) > 1))
        if not split.any():
            break
        children = (pieces[split, None] @ square).reshape(-1, 2, 3)
        pieces = np.concatenate([pieces[~split], children])
        shares = np.concatenate([shares[~split], np.outer(shares[split], probabilities).ravel()])
        sizes = np.concatenate([sizes[~split], _sizes(children, corners)])
    return Pieces(pieces, shares)


def all_pieces(maps: np.ndarray, probabilities: np.ndarray, heaviest: float) -> Pieces:
    """The whole attractor as pieces of a share below `heaviest`, neighbours side by side."""
    return Pieces(*split_evenly(np.ascontiguousarray(maps), probabilities, heaviest))


@kernel
def split_evenly(
    maps: np.ndarray, probabilities: np.ndarray, heaviest: float
) -> tuple[np.ndarray, np.ndarray]:
    """The kernel of `all_pieces`."""
    room = _MOST_PIECES + len(maps)
    pieces, shares = np.empty((room, 2, 3)), np.empty(room)
    pieces[0], shares[0] = np.eye(2, 3), 1.0
    # Those still to split are a stack at the front; the finished ones fill up from the back.
    top, done = 1, len(shares)
    while top:
        top -= 1
        share, a, b, e = shares[top], pieces[top, 0, 0], pieces[top, 0, 1], pieces[top, 0, 2]
        c, d, f = pieces[top, 1, 0], pieces[top, 1, 1], pieces[top, 1, 2]
        whole = share < heaviest or top + len(maps) >= done or len(maps) == 1
        for k in range(1 if whole else len(maps)):
            if whole:
                done -= 1
                place, shares[done] = done, share
            else:
                place, shares[top] = top, share * probabilities[k]
                top += 1
            for j in range(3):
                x, y = (1.0 * (j == 0), 1.0 * (j == 1)) if whole else (maps[k, 0, j], maps[k, 1, j])
                pieces[place, 0, j] = a * x + b * y + e * (j == 2)
                pieces[place, 1, j] = c * x + d * y + f * (j == 2)
    return pieces[done:], shares[done:]


def _thin(
    shares: np.ndarray, sizes: np.ndarray, limit: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Russian roulette: which pieces stay, and their shares, raised so that no bias results."""
    worth = shares / np.maximum(sizes, 1.0)
    chance = np.minimum(1.0, worth * (limit / worth.sum()))
    kept = np.diff(np.floor(np.cumsum(chance) + rng.random()), prepend=0) > 0
    return kept, shares[kept] / chance[kept]


@kernel
def _sizes(pieces: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Each piece's half-width, or -1 if a line separates it from the view."""
    sizes = np.zeros(len(pieces))
    for index in range(len(pieces)):
        a, b, e = pieces[index, 0, 0], pieces[index, 0, 1], pieces[index, 0, 2]
        c, d, f = pieces[index, 1, 0], pieces[index, 1, 1], pieces[index, 1, 2]
        # A slanted needle can miss the view though its box does not: test across it too.
        along = 0.5 * np.arctan2(2 * (a * c + b * d), a * a + b * b - c * c - d * d)
        for nx, ny in ((1.0, 0.0), (0.0, 1.0), (-np.sin(along), np.cos(along))):
            gx, gy, shift = nx * a + ny * c, nx * b + ny * d, nx * e + ny * f
            low, high = np.inf, -np.inf
            for corner in range(corners.shape[1]):
                height = gx * corners[0, corner] + gy * corners[1, corner]
                low, high = min(low, height), max(high, height)
            reach = abs(nx) + abs(ny)
            if low + shift > reach or high + shift < -reach:
                sizes[index] = -1.0
                break
            sizes[index] = max(sizes[index], (high - low) / 2)
    return sizes
