"""Looking for the exact code, round by round: propose, cover, fit, simplify and repair."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fractal_lab.inverse.manner import best_manner
from fractal_lab.inverse.model import Model
from fractal_lab.inverse.search.cover import choose_cover
from fractal_lab.inverse.search.problem import Problem
from fractal_lab.inverse.search.propose import survey
from fractal_lab.inverse.search.refine import refined
from fractal_lab.inverse.search.repair import repaired, suspects
from fractal_lab.inverse.search.ridges import with_needles
from fractal_lab.inverse.search.simplify import simplified
from fractal_lab.inverse.search.turns import turned
from fractal_lab.inverse.verdict import may_hide


@dataclass(frozen=True)
class Tuning:
    cover_prices: tuple[float, ...] = (0.0015, 0.0006, 0.004)
    """Share of the shape that a map of the cover must be worth, in turn: no one price suits all."""
    exact: float = 0.001
    """A detail error below this is as low as that of a true code."""
    nearly_exact: float = 0.02
    """The same, for a marker or a tone curve that the model only approximates."""
    first_covers: int = 2
    """Rounds after the first that choose a cover, however well the repairs go."""
    close: float = 0.15
    """Below this detail error the large maps are right, and what is left is for repairs."""
    lost: float = 0.6
    """Above this no map may be right, and the proposals begin anew at another level."""
    patience: tuple[tuple[float, ...], tuple[int, ...]] = ((0.01, 0.05, 0.15), (1, 2, 2, 3))
    """Detail errors, and the idle rounds allowed below, between and above them."""
    progress: float = 0.93
    """A round must multiply the deviance by less than this, or it is idle."""
    great_progress: float = 0.8
    """If a new map multiplies it by more than this, an old map may be at fault."""
    additions: int = 2
    """Times in a row that a usual picture's code gets more maps: it is the cheapest repair."""
    turned: int = 3
    """Suspect maps that are turned in a round."""
    patchwork: int = 12
    """A code of more maps that is not close to a solid shape is a patchwork, and the rounds end."""
    new_manner: float = 0.7
    """The manner is chosen anew once the deviance has been multiplied by this."""


TUNING = Tuning()


def is_exact(problem: Problem, model: Model) -> bool:
    """Whether the search can stop."""
    return problem.error(model) < TUNING.exact


def rounds(problem: Problem, model: Model, effort: float = 1.0) -> Iterator[Model]:
    """The best model after each round, until it is exact or has long been idle.

    `model` may have no maps, and so may the result if no map at all fits into the shape.
    """
    turn = idle = 0
    manner_chosen_at, cleared = np.inf, model.maps[:0]
    while not is_exact(problem, model):
        before, error = model, problem.error(model)
        repairs_go_well = turn > TUNING.first_covers and not idle
        far = error > (TUNING.nearly_exact if idle == 1 else TUNING.close)
        if far and not repairs_go_well:
            model = problem.better(model, _covered(problem, model, turn))
        if not len(model):
            return
        patchwork = len(model) > TUNING.patchwork and problem.error(model) > TUNING.close
        if patchwork and may_hide(problem.likelihood, len(model)):
            yield model
            return
        if turn and not is_exact(problem, model):
            model, cleared = _repaired(problem, model, cleared, idle > 0)
        changed = model is not before or not turn
        due = problem.deviance(model) < TUNING.new_manner * manner_chosen_at
        if changed and due and not is_exact(problem, model):
            model = best_manner(problem.likelihood, model, problem.rng)
            manner_chosen_at = problem.deviance(model)
        improved = problem.deviance(model) < TUNING.progress * problem.deviance(before)
        # A usual picture keeps its spare maps while it improves, since they cost little there.
        if (not improved or problem.error(model) < TUNING.exact) if model.is_usual else changed:
            model = simplified(problem, model)
        yield model
        turn, idle = turn + 1, 0 if improved else idle + 1
        errors, allowed = TUNING.patience
        if idle >= effort * allowed[np.searchsorted(errors, problem.error(model))]:
            return


def _covered(problem: Problem, model: Model, turn: int) -> Model | None:
    """A fitted cover: from new proposals on even turns, and from the model's maps on odd ones."""
    price, cover = TUNING.cover_prices[turn % len(TUNING.cover_prices)], model.maps
    if turn and not model.is_usual and problem.error(model) > TUNING.lost:
        problem.change_level()
        turn = 0
    if turn % 2 == 0:
        survey(problem, cover[: turn // 2])
        cover = problem.collage.choose(price, problem.most_maps, problem.rng)
    fresh = model.with_maps(choose_cover(problem, cover, price))
    if not len(fresh) or not problem.is_new(fresh):
        return None
    far = problem.level > 0 or (len(model) and problem.error(model) > 2 * TUNING.close)
    return refined(problem, fresh, 3 if far else 1, model)


def _repaired(
    problem: Problem, model: Model, cleared: np.ndarray, stalled: bool
) -> tuple[Model, np.ndarray]:
    """The model with a map added, turned or replaced, and the maps (M, 2, 3) tried in vain."""
    better = model
    # More maps would hide a wrong one, so they come singly until the large ones are right.
    close = model.is_usual and problem.error(model) < TUNING.close
    for _ in range(TUNING.additions if close else 1):
        if len(better) >= problem.most_maps or is_exact(problem, better):
            break
        last, better = better, problem.better(better, repaired(problem, better, []))
        if better is last:
            break
    if better is model and len(model) < problem.most_maps and stalled:
        better = problem.better(model, with_needles(problem, model))
    progressed = problem.deviance(better) < TUNING.great_progress * problem.deviance(model)
    nearly_exact = not better.is_usual and problem.error(better) < TUNING.nearly_exact
    if progressed or nearly_exact or is_exact(problem, better) or len(better) < 2:
        return better, cleared
    model = better
    order = suspects(problem, model, cleared) or suspects(problem, model, cleared := cleared[:0])
    for k in order[: TUNING.turned]:
        cleared = np.concatenate([cleared, model.maps[[k]]])
        better = problem.better(better, turned(problem, model, k))
        if problem.deviance(better) < TUNING.progress * problem.deviance(model):
            return better, cleared
    if stalled or not model.is_usual:
        better = problem.better(better, repaired(problem, model, order[:1]))
    return better, cleared
