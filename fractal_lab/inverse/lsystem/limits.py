"""The grammar whose drawings have a given affine code as their limit.

A rule puts a small copy of the whole in the place of each step. So its limit has a map for each of
its steps, all of one scale, and the copies stand on each other's ends as the steps do.
"""

from collections.abc import Iterator
from itertools import islice, permutations, product
from typing import NamedTuple

import numpy as np

from fractal_lab.inverse.lsystem.grammar import Grammar, turns
from fractal_lab.inverse.lsystem.matching import Drawing, Matcher
from fractal_lab.inverse.lsystem.trees import Branch, Tree, spelled
from fractal_lab.inverse.plain.forms import symmetries
from fractal_lab.systems.affine import IFS

_UNEVEN = 0.1
"""Share of the scale by which a map may differ from a similitude of the mean scale."""
APART = 0.15
"""Share of a step by which a copy may stand beside the end of another."""
_MOST_FORMS = 64
_ANGLES = np.radians(np.arange(120, 8, -0.25))
_ROUNDING = 0.03
"""Radians by which a heading may miss a whole number of angles."""


class Rule(NamedTuple):
    """A rule for F, and where its drawing lies.

    Attributes:
        word: What each step becomes.
        angle: That of a turn, in radians.
        root: Where the turtle begins, in the picture's frame.
        tip: Where it ends.
    """

    word: str
    angle: float
    root: complex
    tip: complex


class Similitudes(NamedTuple):
    """Maps of one scale that mirror nothing, on complex numbers.

    Attributes:
        factors: Shape (N,): what each multiplies by.
        shifts: Shape (N,): what each then adds.
    """

    factors: np.ndarray
    shifts: np.ndarray

    @property
    def scale(self) -> float:
        """Their mean scale."""
        return float(abs(self.factors).mean())

    @property
    def is_whole(self) -> bool:
        """Whether a copy fits a whole number of times into the whole."""
        return abs(round(1 / self.scale) * self.scale - 1) < _UNEVEN / 2


def similitudes_of(system: IFS) -> list[Similitudes]:
    """Return the forms of a plane `system` whose maps are nearly such as a rule makes.

    If a half turn or a mirror swaps a curve's ends, any copy may have been found backwards.
    """
    maps = np.dstack([system.matrices, system.offsets])
    either_way = maps[:, None] @ symmetries(maps)[:2]
    across, up, shifts = np.einsum("i,nkij->jnk", [1, 1j], either_way)
    factors = (across - 1j * up) / 2
    scale = np.sqrt(abs(np.linalg.det(system.matrices))).mean()
    unevenness = np.maximum(abs(across + 1j * up) / 2, abs(abs(factors) - scale))
    choices = product(*map(np.flatnonzero, unevenness < _UNEVEN * scale))
    rows = np.arange(len(maps))
    return [Similitudes(factors[rows, k], shifts[rows, k]) for k in islice(choices, _MOST_FORMS)]


def whole_turns(turned: np.ndarray) -> tuple[float, list[int]]:
    """Return the largest angle of which all radians that are `turned` are multiples, and those."""
    misses = abs(turned - _ANGLES[:, None] * np.round(turned / _ANGLES[:, None])).max(axis=1)
    angle = _ANGLES[np.argmin(misses.clip(_ROUNDING))]
    headings = np.round(turned / angle).astype(int)
    if headings.any():  # the largest angle that fits is too large, and each depth adds to that
        angle = turned @ headings / (headings @ headings)
    return angle, headings.tolist()


def rules_of(maps: Similitudes) -> Iterator[Rule]:
    """Yield the rules whose limit may have these `maps`, which are in the picture's frame."""
    factors, shifts = maps
    fixed = shifts / (1 - factors)
    for first, last in permutations(range(len(factors)), 2):
        root = fixed[first]
        tip = fixed[last]
        starts, ends = (factors * each + shifts for each in (root, tip))
        reach = APART * maps.scale * abs(tip - root)
        if abs(starts[:, None] - np.r_[root, ends]).min(axis=1).max() > reach:
            continue  # some copy stands on nothing
        angle, headings = whole_turns(np.angle(factors / factors[first]))
        left = set(range(len(factors)))
        tree = _grown(root, left, starts, ends, headings, last, reach)
        if not left:
            word = spelled(tree, goes_on=True) + turns(-headings[last])
            yield Rule(word, angle, root, tip)


def _grown(
    place: complex,
    left: set[int],
    starts: np.ndarray,
    ends: np.ndarray,
    headings: list[int],
    last: int,
    reach: float,
) -> Tree:
    """Return the copies that grow from a `place`, and take them out of those that are `left`."""
    here = [k for k in sorted(left) if abs(starts[k] - place) < reach]
    left.difference_update(here)
    tree = []
    for k in here:
        beyond = _grown(ends[k], left, starts, ends, headings, last, reach)
        is_trunk = k == last or any(each.is_trunk for each in beyond)
        tree.append(Branch(headings[k], "F", beyond, is_trunk))
    return tuple(tree)


def at_each_depth(rule: Rule, matcher: Matcher) -> Iterator[list[Drawing]]:
    """Yield one list: the best drawings of a `rule` for a `matcher`."""
    ink = matcher.ink
    root = (rule.root - ink.corner) / ink.scale
    chord = (rule.tip - rule.root) / ink.scale
    grammar = Grammar.of("F", F=rule.word)
    # The maps' own factors are a little off, and each depth would multiply that.
    growth = grammar._replace(axiom="FG", draws="FG").lines(1, rule.angle)[-1, 0]
    drawings = [
        Drawing(grammar, depth, rule.angle, root, chord / growth**depth) for depth in range(2, 16)
    ]
    yield matcher.best([each for each in drawings if each.is_drawable], 3, rounds=10)
