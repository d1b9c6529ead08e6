"""Proposing single maps, and choosing the fewest whose copies make up the shape without spill."""

from dataclasses import dataclass

import numpy as np

from fractal_lab.inverse.affine import starts
from fractal_lab.inverse.affine.problem import Problem
from fractal_lab.inverse.affine.register import Registrar
from fractal_lab.inverse.drawing.canvas import squared


@dataclass(frozen=True)
class Tuning:
    starts: int = 2500
    """Random maps that are registered at a time."""
    kept: int = 12
    """Of those, and as many of the guessed ones."""
    strictness: tuple[float, ...] = (10.0, 20.0, 40.0)
    """Costs of spilling a whole copy. Dusty shapes need a low one, and solid shapes a high one."""
    clean: float = 0.03
    """A copy that spills less than this, against what it alone covers, is taken to be true."""
    whole: float = 5e-5
    """Share of the shape's weight that may stay uncovered: a few pixels."""
    patience: tuple[int, int] = (2, 4)
    """Idle passes allowed, for a clean cover and for one that spills."""
    progress: float = 0.95
    """A pass must multiply the cover's flaws by less than this, or it is idle."""
    spill_flaw: float = 0.01
    """Share of the shape's weight that a copy's spill rate of 1 counts for."""
    largest: tuple[float, ...] = (0.4, 0.7, 1.0)
    """Scales up to which random starts go; one is chosen by chance."""


TUNING = Tuning()
_REGISTRATION = 2000
"""The work of moving one start."""


def choose_cover(problem: Problem, cover: np.ndarray, price: float) -> np.ndarray:
    """Grow `cover` (N, 2, 3), and look again at its doubtful maps, until it is whole and clean.

    `price` is the share of the shape's weight that a map must cover to be chosen.
    """
    collage, rng = problem.collage, problem.rng
    idle, least = 0, np.inf
    while True:
        lacking = collage.missing(cover) @ problem.shape.weights / collage.total
        spills = collage.spill_rates(cover)
        flaws = lacking + price * len(cover) + TUNING.spill_flaw * spills.sum()
        idle, least = (0, flaws) if flaws < TUNING.progress * least else (idle + 1, least)
        clean = bool((spills < TUNING.clean).all())
        patience = TUNING.patience[0] if clean and len(cover) else TUNING.patience[1]
        if (clean and lacking < TUNING.whole) or idle >= patience or not problem.budget.allows():
            return cover
        if clean:  # then even a faint remainder is real, such as a stem
            price = min(price, max(lacking / 4, TUNING.whole / 2))
        count = np.count_nonzero(spills > 2 * TUNING.clean)
        count += rng.integers(1 + len(cover) // 3) if idle else 0
        order = np.argsort(-(spills + TUNING.clean / 6) * rng.exponential(size=len(cover)))
        _fill_gaps(problem, cover, list(order[: min(count, len(cover) - 1)]))
        cover = collage.choose(price, problem.most_maps)


def _fill_gaps(problem: Problem, maps: np.ndarray, dropped: list[int]) -> None:
    """Propose maps for what the copies by `maps` (N, 2, 3), less those `dropped`, leave out."""
    missing = problem.collage.missing(np.delete(maps, dropped, axis=0)) * problem.shape.weights
    if not missing.any():
        return
    problem.collage.add(
        np.concatenate(registered(problem, problem.register, missing, maps, dropped))
    )


def registered(
    problem: Problem,
    register: Registrar,
    wanted: np.ndarray,
    maps: np.ndarray,
    dropped: list[int],
) -> list[np.ndarray]:
    """Maps onto the `wanted` (K,) pixels, from random starts and from guesses, each best first.

    They are to go with `maps` (N, 2, 3), less those `dropped`.
    """
    shape, rng = problem.shape, problem.rng
    problem.budget.spend(_REGISTRATION * TUNING.starts + 20 * shape.side**2)
    known = np.concatenate([maps, problem.collage.maps[: TUNING.kept]])
    guesses = [starts.islands(shape, wanted, rng), starts.quotients(shape, known), maps[dropped]]
    guesses += [starts.onto(shape, each, rng) for each in squared(maps[dropped]) @ shape.frame]
    largest = rng.choice(TUNING.largest) if len(maps) else 1.0
    if dropped:  # its replacement is seldom much larger
        largest = min(1.0, 1.4 * np.linalg.norm(maps[dropped, :, :2], 2, axis=(1, 2)).max() + 0.1)
    scattered = starts.scattered(shape, wanted, TUNING.starts, largest, rng)
    strictness = rng.choice(TUNING.strictness)
    return [
        register(begun, wanted, rng, first_stage, TUNING.kept, strictness)
        for first_stage, begun in enumerate((scattered, np.concatenate(guesses)))
    ]
