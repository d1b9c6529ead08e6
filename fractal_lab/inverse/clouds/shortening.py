"""Codes with fewer maps that may have the same points."""

import numpy as np

from fractal_lab.inverse.clouds.search import code_of, maps_in

_SAME = 0.15
"""The distance within which two maps of a whitened cloud are worth a trial as one."""
_RARE = 0.03
"""The probability under which a map may only patch the errors of the others."""


def shorter(code: np.ndarray, size: int) -> np.ndarray | None:
    """With one map in place of its products, or else without a rare map; None if it has neither."""
    maps, odds = maps_in(code, size)
    if (joined := _with_ancestor(maps, odds)) is not None:
        return joined
    return np.delete(code, odds.argmin(), 0) if odds.min() < _RARE and len(code) > 2 else None


def _with_ancestor(maps: np.ndarray, odds: np.ndarray) -> np.ndarray | None:
    """The ancestor f of a map g = f h is g h⁻¹, where h is a product of up to two maps."""
    size = maps.shape[1]
    whole = np.concatenate([maps, np.tile(np.eye(size + 1)[-1], (len(maps), 1, 1))], axis=1)
    best, least = None, np.inf
    ancestors = (whole[:, None] @ np.linalg.pinv(_words(whole))).reshape(-1, size + 1, size + 1)
    for ancestor in ancestors[np.abs(np.linalg.eigvals(ancestors[:, :-1, :-1])).max(axis=1) < 0.97]:
        products = ancestor @ _words(np.concatenate([whole, ancestor[None]]))
        gaps = np.linalg.norm(whole[:, None] - products, axis=(2, 3)).min(axis=1)
        own = gaps < _SAME
        if 1 < own.sum() < len(maps) and (left := gaps.clip(max=_SAME).sum()) < least:
            kept = np.concatenate([maps[~own], ancestor[None, :-1]])
            best, least = code_of(kept, np.r_[odds[~own], odds[own].sum()]), left
    return best


def _words(whole: np.ndarray) -> np.ndarray:
    """The identity, the square maps (N, D + 1, D + 1), and their products in pairs."""
    pairs = (whole[:, None] @ whole).reshape(-1, *whole.shape[1:])
    return np.concatenate([np.eye(whole.shape[1])[None], whole, pairs])
