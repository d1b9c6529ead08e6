"""The plant that draws a given tree.

Where each step of a stem becomes two or three, the rule of a bud is a trunk with copies of the
whole. So the maps tell where the buds stand and how they point, and only the stems are to be found.
"""

from collections.abc import Iterator
from itertools import accumulate, product

import numpy as np

from fractal_lab.inverse.lsystem.grammar import Grammar
from fractal_lab.inverse.lsystem.limits import APART, Similitudes, whole_turns
from fractal_lab.inverse.lsystem.matching import Drawing, Matcher
from fractal_lab.inverse.lsystem.trees import Branch, Tree, spelled

Way = tuple[int, ...]
"""The heading of each step from the root, in whole angles."""

_TURNS = sorted(range(-3, 4), key=abs)
_WAYS: list[Way] = [
    (),
    *((0, *accumulate(turns)) for steps in range(4) for turns in product(_TURNS, repeat=steps)),
]
"""All ways of up to four steps, the shortest and straightest first."""


def at_buds(
    maps: Similitudes, lines: np.ndarray, depth: int, matcher: Matcher
) -> Iterator[list[Drawing]]:
    """Yield the best plants with buds where a tree has its copies, and then with drawn buds.

    Args:
        maps: Those of the tree, in the picture's frame.
        lines: Complex (K, 2): the ends of the lines of its trunk, one of which is the root.
        depth: The tree's last generation, or one more. The trunk takes a rewriting too.
        matcher: Holds the ink.
    """
    ink = matcher.ink
    angle, headings = whole_turns(np.angle(maps.factors))
    ratio = round(1 / maps.scale)
    ends = np.array([np.exp(1j * angle * np.array(way)).sum() for way in _WAYS])
    drawings = []
    for chosen in set(_ways_to_buds(maps, lines, ends)):
        word = spelled(_joined({(*_WAYS[k], h) for k, h in zip(chosen, headings, strict=True)}))
        # The maps are surer than the end of a line, so they place the root and the step anew.
        equations = np.c_[1 - maps.factors, ends[list(chosen)]]
        root, step = np.linalg.lstsq(equations, maps.shifts, rcond=None)[0]
        grammar = Grammar.of("X", X=word, F="F" * ratio)
        for last in (depth - 1, depth):
            placing = np.array([root - ink.corner, step / ratio**last]) / ink.scale
            drawings.append(Drawing(grammar, last + 1, angle, *placing))
    # Centre lines tell the rule. In a crowded crown only the pixels tell the depth.
    likely = {each.grammar for each in matcher.best(drawings, 2)}
    offered = [each for each in drawings if each.grammar in likely]
    yield offered + matcher.best(offered, 2, rounds=10)
    yield [each._replace(grammar=each.grammar._replace(draws="FX")) for each in offered]


def _ways_to_buds(
    maps: Similitudes, lines: np.ndarray, ends: np.ndarray
) -> Iterator[tuple[int, ...]]:
    """Yield which of the ways' `ends` each bud is at, for each root and step that reaches all."""
    for root, onward in [*lines, *lines[:, ::-1]]:
        buds = (maps.factors * root + maps.shifts - root) / (onward - root)
        for step in np.outer(abs(buds), 1 / np.arange(1, 4)).ravel():
            arrives = abs(buds[:, None] - step * ends) < APART * step
            if arrives.any(axis=1).all():
                yield tuple(arrives.argmax(axis=1).tolist())


def _joined(ways: set[Way]) -> Tree:
    """Return the stems that some `ways` share. The last heading of each is that of its bud."""
    tree = [Branch(way[0], "X") for way in sorted(ways) if len(way) == 1]
    longer = [way for way in ways if len(way) > 1]
    for heading in sorted({way[0] for way in longer}):
        beyond = {way[1:] for way in longer if way[0] == heading}
        tree.append(Branch(heading, "F", _joined(beyond)))
    return tuple(tree)
