"""A plant is covered by small copies of itself, which stand where the turtle can go.

Without stems, each step of the rule is a copy. With stems, the steps only grow longer, and the
copies stand at buds.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractal_lab.compiled import in_threads
from fractal_lab.inverse.lsystem.covers import BUD, HEADING, PARENT, Cover
from fractal_lab.inverse.lsystem.grammar import Grammar
from fractal_lab.inverse.lsystem.ink import Ink
from fractal_lab.inverse.lsystem.matching import Drawing, Matcher
from fractal_lab.inverse.lsystem.trees import Branch, Tree, edited, spelled


@dataclass(frozen=True)
class Tuning:
    """The sorts of plant that are tried, and how many go on to each stage.

    Attributes:
        habits: Whether a plant has stems, and how many times as large as its copies it is.
        covers: Covers of each habit that are drawn.
        fitted: How many of those are fitted.
        edited: Plants of all habits that are edited.
        edits: The most changes that are made to one of them.
        hopeless: The misfit beyond which no edits are tried.
        lonely: Radii of the ink within which a root has little of it.
    """

    habits: tuple[tuple[bool, int], ...] = (
        (True, 2), (True, 3), (False, 2), (False, 3), (False, 4), (False, 5),
    )  # fmt: skip
    covers: int = 8
    fitted: int = 3
    edited: int = 3
    edits: int = 10
    hopeless: float = 0.8
    lonely: float = 0.3


TUNING = Tuning()


class _Plant(NamedTuple):
    tree: Tree
    stem: int  # the steps that each step becomes; 0 without stems
    drawing: Drawing

    def with_tree(self, tree: Tree) -> "_Plant":
        word = spelled(tree, goes_on=not self.stem)
        draws = self.drawing.grammar.draws
        if self.stem:
            grammar = Grammar.of("X", draws, X=word, F="F" * self.stem)
        else:
            grammar = Grammar.of("F", F=word)
        return _Plant(tree, self.stem, self.drawing._replace(grammar=grammar))

    def drawn(self, **changes: object) -> "_Plant":
        return self._replace(drawing=self.drawing._replace(**changes))  # type: ignore[arg-type]

    def at_depth(self, depth: int) -> "_Plant":
        ratio = self.stem or _trunk(self.tree)
        drawing = self.drawing
        return self.drawn(depth=depth, step=drawing.step * float(ratio) ** (drawing.depth - depth))


def plants(matcher: Matcher, rank: int) -> Iterator[list[Drawing]]:
    """Propose plants that grow from one root.

    Args:
        matcher: Holds the ink, and the budget.
        rank: Which root is taken, from 0 for the likeliest. The ink may have none of this rank.

    Yields:
        For each good plant, its last few versions together with the other leaders.
    """
    roots = _roots(matcher.ink)
    if rank >= len(roots):
        return
    root = roots[rank]
    up = _heading(matcher.ink, root)

    def covered(habit: tuple[bool, int]) -> list[_Plant]:
        covers = Cover(matcher.ink, root, up, *habit, matcher.budget).best(TUNING.covers)
        bare = Drawing(Grammar.of("X"), 1, 0, root, 0)
        found = (
            _planted(nodes, bare._replace(angle=angle, step=step), *habit)
            for nodes, angle, step in covers
        )
        deep = [each for plant in found for each in _depths(matcher.ink, plant)]
        return _best(matcher, _best(matcher, deep, TUNING.fitted), 2, rounds=8)

    found = [plant for each in in_threads(covered, TUNING.habits) for plant in each]
    leaders = sorted(found, key=lambda each: each.drawing.cost)[: TUNING.edited]
    for leader in leaders:
        if leader.drawing.misfit > TUNING.hopeless or not matcher.budget.allows():
            return
        versions = [*_edited(matcher, leader)[-3:], *leaders]
        yield matcher.best([each.drawing for each in versions], len(versions), rounds=4)


def _roots(ink: Ink) -> list[complex]:
    """Return the ends of lines, the loneliest first. The lowest is favoured, as plants grow up."""
    lowest = ink.points[ink.points.imag <= ink.points.imag.min() + 1].mean()
    ends = np.append(lowest, ink.ends[abs(ink.ends - lowest) > 3 * ink.reach][:1500])
    crowds = (abs(ends[:, None] - ink.points[:3000]) < TUNING.lonely * ink.radius).sum(axis=1)
    roots: list[complex] = []
    for end in ends[np.argsort((1 + crowds) * np.where(ends == lowest, 0.3, 1), kind="stable")]:
        if len(roots) < 4 and all(abs(end - other) > ink.radius / 4 for other in roots):
            roots.append(complex(end))
    return roots


def _heading(ink: Ink, root: complex) -> complex:
    """Return the heading of the ray from the `root` which stays on the ink longest."""
    rays = np.exp(2j * np.pi * np.arange(2400) / 2400)
    steps = np.linspace(0, 1, 150)
    misses = ink.misses(root + 2.5 * ink.radius * np.outer(rays, steps)) @ (1.2 - steps)
    return complex(rays[ndimage.gaussian_filter1d(misses, 2, mode="wrap").argmin()])


def _planted(nodes: np.ndarray, drawing: Drawing, has_stems: bool, ratio: int) -> _Plant:
    """Return the plant of a cover's `nodes`: its copies, and the steps that lead to them."""

    def grown(parent: int, trunk: int) -> Tree:
        tree: list[Branch] = []
        for k in np.flatnonzero(nodes[:, PARENT] == parent):
            heading = int(nodes[k, HEADING])
            is_trunk = trunk > 0 and nodes[k, HEADING] == 0
            branches = grown(int(k), trunk - 1 if is_trunk else 0)
            if branches or is_trunk or (nodes[k, BUD] and not has_stems):
                tree.append(Branch(heading, "F", branches, bool(is_trunk)))
            if nodes[k, BUD] and has_stems:
                tree.append(Branch(heading, "X"))
        if trunk and not any(each.is_trunk for each in tree):
            tree.append(Branch(0, "F", grown(len(nodes), trunk - 1), True))
        return tuple(tree)

    tree = grown(0, 0 if has_stems else ratio)
    return _Plant(tree, ratio if has_stems else 0, drawing).with_tree(tree)


def _trunk(tree: Tree) -> int:
    """Return the number of steps in a `tree`'s trunk."""
    return sum(1 + _trunk(each.branches) for each in tree if each.is_trunk)


def _depths(ink: Ink, plant: _Plant) -> Iterator[_Plant]:
    """Yield the `plant` at each depth at which its lines could be as long as the ink's."""
    for depth, draws in product(range(2, 11), ("F", "FX") if plant.stem else "F"):
        other = plant.drawn(grammar=plant.drawing.grammar._replace(draws=draws)).at_depth(depth)
        drawing = other.drawing
        if 0.5 < drawing.grammar.count(depth) * abs(drawing.step) / ink.length < 8:
            yield other


def _best(matcher: Matcher, plants: Iterable[_Plant], count: int, rounds: int = 0) -> list[_Plant]:
    trees = {each.drawing: each for each in plants}
    by_grammar = {drawing.grammar: each for drawing, each in trees.items()}
    best = matcher.best(trees, count, rounds)
    return [by_grammar[each.grammar]._replace(drawing=each) for each in best]


def _edited(matcher: Matcher, plant: _Plant) -> list[_Plant]:
    """Return the `plant`, and then its best change of rule or depth for as long as that gains."""
    versions = [plant]
    for _ in range(TUNING.edits):
        drawing = plant.drawing
        widest = min(3, int(2.4 / abs(drawing.angle)))
        trees = edited(plant.tree, "FX" if plant.stem else "F", widest=widest)
        others = [
            *map(plant.with_tree, trees),
            *(plant.at_depth(drawing.depth + k) for k in (-1, 1)),
        ]
        if plant.stem:  # the buds may draw too
            toggled = drawing.grammar._replace(draws="F" if "X" in drawing.grammar.draws else "FX")
            others += [plant.drawn(grammar=toggled).at_depth(drawing.depth - k) for k in (-1, 0, 1)]
        (best,) = _best(matcher, _best(matcher, others, 3), 1, rounds=4)
        if best.drawing.cost > drawing.cost - 1e-3 or not matcher.budget.allows():
            break
        plant = best
        versions.append(plant)
    return versions
