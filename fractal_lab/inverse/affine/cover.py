"""Proposing single maps, and choosing the fewest whose copies make up the shape without spill."""

from dataclasses import dataclass

import numpy as np

from fractal_lab.inverse.affine import starts
from fractal_lab.inverse.affine.problem import Problem
from fractal_lab.inverse.affine.register import Registrar
from fractal_lab.inverse.drawing.canvas import squared


@dataclass(frozen=True)
class Tuning:
    """The constants of proposing maps until a cover is whole and clean.

    Attributes:
        starts: Random maps that are registered at a time.
        kept: The best of those that are kept, and as many of the guessed ones.
        strictness: Costs of spilling a whole copy. Dusty shapes need a low one, and solid shapes a
            high one.
        clean: A copy that spills less than this, against what it alone covers, is taken to be true.
        whole: Share of the shape's weight that may stay uncovered: a few pixels.
        clean_patience: Idle passes allowed for a clean cover.
        patience: Idle passes allowed for one that spills.
        progress: A pass must multiply the cover's flaws by less than this, or it is idle.
        spill_flaw: Share of the shape's weight that a copy's spill rate of 1 counts for.
        largest: Scales up to which random starts go; one is chosen at random.
    """

    starts: int = 2500
    kept: int = 12
    strictness: tuple[float, ...] = (10.0, 20.0, 40.0)
    clean: float = 0.03
    whole: float = 5e-5
    clean_patience: int = 2
    patience: int = 4
    progress: float = 0.95
    spill_flaw: float = 0.01
    largest: tuple[float, ...] = (0.4, 0.7, 1.0)


TUNING = Tuning()
_REGISTRATION = 2000
"""The work of moving one start."""


def choose_cover(problem: Problem, cover: np.ndarray, price: float) -> np.ndarray:
    """Grow a cover, and look again at its doubtful maps, until it is whole and clean.

    Args:
        problem: Holds the shape, and the pool that gains the proposed maps.
        cover: Shape (N, 2, 3): the maps to begin with, which may be none.
        price: The share of the shape's weight that a map must cover to be chosen.

    Returns:
        The maps (M, 2, 3) of the last cover. It has flaws if patience or the budget ran out.
    """
    collage = problem.collage
    rng = problem.rng
    idle = 0
    least = np.inf
    while True:
        lacking = collage.missing(cover) @ problem.shape.weights / collage.total
        spills = collage.spill_rates(cover)
        flaws = lacking + price * len(cover) + TUNING.spill_flaw * spills.sum()
        if flaws < TUNING.progress * least:
            idle = 0
            least = flaws
        else:
            idle += 1
        clean = bool((spills < TUNING.clean).all())
        patience = TUNING.clean_patience if clean and len(cover) else TUNING.patience
        if (clean and lacking < TUNING.whole) or idle >= patience or not problem.budget.allows():
            return cover
        if clean:  # then even a faint remainder is real, such as a stem
            price = min(price, max(lacking / 4, TUNING.whole / 2))
        count = np.count_nonzero(spills > 2 * TUNING.clean)
        if idle:
            count += rng.integers(1 + len(cover) // 3)
        order = np.argsort(-(spills + TUNING.clean / 6) * rng.exponential(size=len(cover)))
        _fill_gaps(problem, cover, list(order[: min(count, len(cover) - 1)]))
        cover = collage.choose(price, problem.most_maps)


def _fill_gaps(problem: Problem, maps: np.ndarray, dropped: list[int]) -> None:
    """Propose maps for what the copies by `maps` (N, 2, 3), less those `dropped`, leave out."""
    missing = problem.collage.missing(np.delete(maps, dropped, axis=0)) * problem.shape.weights
    if not missing.any():
        return
    proposed = registered(problem, problem.register, missing, maps, dropped)
    problem.collage.add(np.concatenate(proposed))


def registered(
    problem: Problem,
    register: Registrar,
    wanted: np.ndarray,
    maps: np.ndarray,
    dropped: list[int],
) -> list[np.ndarray]:
    """Propose maps whose copies lie on the wanted pixels.

    Args:
        problem: Holds the shape and the pool.
        register: Moves the starts, and keeps their copies on the pixels that it allows.
        wanted: Shape (K,): how much each of the shape's pixels lacks a copy.
        maps: Shape (N, 2, 3): the code that the new maps are to go with.
        dropped: The places of those of `maps` that are to be replaced.

    Returns:
        Two arrays of maps (M, 2, 3), each best first: from random starts, and from guesses.
    """
    shape = problem.shape
    rng = problem.rng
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
