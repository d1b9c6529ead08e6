"""Choosing a cover: the fewest proposed maps whose copies make up the shape without spilling."""

from dataclasses import dataclass

import numpy as np

from fractal_lab.inverse.search.problem import Problem
from fractal_lab.inverse.search.propose import fill_gaps


@dataclass(frozen=True)
class Tuning:
    most_passes: int = 12
    """Times that gaps are filled; a cover of ten maps needs about half as many."""
    clean: float = 0.03
    """A copy that spills less than this, against what it alone covers, is taken to be true."""
    whole: float = 5e-5
    """Share of the shape's worth that may stay uncovered: a few pixels."""
    progress: float = 0.95
    """A pass must multiply the cover's flaws by less than this, or it is idle."""
    patience: tuple[int, int] = (2, 4)
    """Idle passes allowed for a clean cover, and for one that spills."""
    spill_flaw: float = 0.01
    """Share of the shape's worth that a copy's spill rate of 1 counts for."""


TUNING = Tuning()


def choose_cover(problem: Problem, cover: np.ndarray, price: float) -> np.ndarray:
    """Grow `cover` (N, 2, 3), and look again at its doubtful maps, until it is whole and clean.

    `price` is the share of the shape's worth that a map must cover to be chosen.
    """
    collage, rng = problem.collage, problem.rng
    idle, least = 0, np.inf
    for _ in range(TUNING.most_passes):
        problem.tick()
        lacking = collage.missing(cover) @ problem.shape.worth / collage.total
        spills = collage.spill_rates(cover)
        flaws = lacking + price * len(cover) + TUNING.spill_flaw * spills.sum()
        idle, least = (0, flaws) if flaws < TUNING.progress * least else (idle + 1, least)
        clean = bool((spills < TUNING.clean).all())
        if (clean and lacking < TUNING.whole) or idle >= TUNING.patience[not clean]:
            break
        if clean:  # then even a faint remainder is real, such as a stem
            price = min(price, max(lacking / 4, TUNING.whole / 2))
        count = np.count_nonzero(spills > 2 * TUNING.clean)
        count += rng.integers(1 + len(cover) // 3) if idle else 0
        order = np.argsort(-(spills + TUNING.clean / 6) * rng.exponential(size=len(cover)))
        fill_gaps(problem, cover, list(order[: min(count, len(cover) - 1)]))
        cover = collage.choose(price, problem.most_maps, rng)
    return cover
