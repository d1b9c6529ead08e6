"""The grammars that a code of another kind implies, as proposers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fractal_lab.inverse.lsystem.buds import at_buds
from fractal_lab.inverse.lsystem.limits import Similitudes, at_each_depth, rules_of, similitudes_of
from fractal_lab.inverse.lsystem.matching import Proposer
from fractal_lab.systems.affine import IFS
from fractal_lab.systems.tree import Tree


def _as_limits(forms: list[Similitudes]) -> list[Proposer]:
    """Return a proposer for each rule whose limit may have one of the `forms`."""
    rules = {rule.word: rule for maps in forms for rule in rules_of(maps)}
    return [partial(at_each_depth, rule) for rule in rules.values()]


def _by_attractor(system: IFS) -> list[Proposer]:
    return _as_limits(similitudes_of(system))


def _by_tree(tree: Tree) -> list[Proposer]:
    """Return a proposer of the plant that a `tree` may be, and those of its maps alone."""
    forms = similitudes_of(tree.crown)
    bushes = _as_limits(forms)
    if not (tree.depth and forms and forms[0].is_whole):
        return bushes
    lines = np.reshape([each for each in tree.trunk if len(each) == 2], (-1, 2, 2))
    return [partial(at_buds, forms[0], lines @ [1, 1j], tree.depth), *bushes]


IMPLIED: dict[str, Callable[[Any], list[Proposer]]] = {"affine": _by_attractor, "tree": _by_tree}
"""By the kind of a code in the picture's frame."""
