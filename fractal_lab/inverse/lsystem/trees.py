"""A rule as a tree of steps, its spelling, and the small changes that can be made to it."""

from collections.abc import Iterator
from typing import NamedTuple

from fractal_lab.inverse.lsystem.grammar import turns


class Branch(NamedTuple):
    """One symbol of a rule, and what grows from its end.

    Attributes:
        heading: Its direction, in whole angles from that at the start of the rule.
        symbol: `F` for a step, or `X` for a bud.
        branches: What begins at its end.
        is_trunk: Whether the turtle ends the rule beyond it.
    """

    heading: int
    symbol: str
    branches: tuple["Branch", ...] = ()
    is_trunk: bool = False


Tree = tuple[Branch, ...]


def spelled(tree: Tree, heading: int = 0, goes_on: bool = False) -> str:
    """Write a tree as a word, with branches in brackets from left to right, and the trunk last.

    Args:
        tree: The branches that begin at one place.
        heading: The turtle's direction there, in whole angles.
        goes_on: Whether the turtle goes on after the word, so that only the trunk may stand outside
            the brackets.

    Returns:
        The word.
    """
    ordered = sorted(tree, key=lambda each: -each.heading)
    last = next((each for each in ordered if each.is_trunk), None)
    if tree and not (last or goes_on):
        last = max(ordered[::-1], key=lambda each: (each.heading == heading, _size(each)))

    def word_of(branch: Branch) -> str:
        beyond = spelled(branch.branches, branch.heading, goes_on and branch.is_trunk)
        return turns(branch.heading - heading) + branch.symbol + beyond

    in_brackets = "".join(f"[{word_of(each)}]" for each in ordered if each is not last)
    return in_brackets + word_of(last) if last else in_brackets


def edited(tree: Tree, symbols: str, heading: int = 0, widest: int = 3) -> Iterator[Tree]:
    """Make each small change to a tree.

    Args:
        tree: The branches that begin at one place.
        symbols: Those that may be added.
        heading: The turtle's direction at that place, in whole angles.
        widest: The most angles by which a new branch turns.

    Yields:
        The trees with one symbol more, or with a branch dropped, turned or moved.
    """
    for turn in range(-widest, widest + 1):
        for symbol in symbols:
            if not any(each[:2] == (heading + turn, symbol) for each in tree):
                yield (*tree, Branch(heading + turn, symbol))
    for k, branch in enumerate(tree):
        others = tree[:k] + tree[k + 1 :]
        if branch.symbol == "F":
            for grown in edited(branch.branches, symbols, branch.heading, widest):
                yield (*others, branch._replace(branches=grown))
        if branch.is_trunk:
            continue
        yield others
        yield others + branch.branches
        yield (*others, Branch(branch.heading, "F", (branch,)))
        for turn in (-1, 1):
            yield (*others, branch._replace(heading=branch.heading + turn))
            yield (*others, _turned(branch, turn))


def _turned(branch: Branch, turn: int) -> Branch:
    branches = tuple(_turned(each, turn) for each in branch.branches)
    return branch._replace(heading=branch.heading + turn, branches=branches)


def _size(branch: Branch) -> int:
    return 1 + sum(map(_size, branch.branches))
