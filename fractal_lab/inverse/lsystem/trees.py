"""A rule as a tree of steps, its spelling, and the small changes that can be made to it."""

from collections.abc import Iterator
from typing import NamedTuple

from fractal_lab.inverse.lsystem.grammar import turns


class Branch(NamedTuple):
    """A symbol at a `heading`, in whole angles, and what grows from its end. `X` is a bud."""

    heading: int
    symbol: str
    branches: tuple["Branch", ...] = ()
    is_trunk: bool = False  # the turtle ends the rule beyond it


Tree = tuple[Branch, ...]


def spelled(tree: Tree, heading: int = 0, goes_on: bool = False) -> str:
    """The word, with branches in brackets from left to right, and the trunk last.

    Where the turtle `goes_on` after the word, only the trunk stands outside the brackets.
    """
    ordered = sorted(tree, key=lambda each: -each.heading)
    last = next((each for each in ordered if each.is_trunk), None)
    if tree and not (last or goes_on):
        last = max(ordered[::-1], key=lambda each: (each.heading == heading, _size(each)))
    words = [
        turns(each.heading - heading)
        + each.symbol
        + spelled(each.branches, each.heading, goes_on and each.is_trunk)
        for each in [*(each for each in ordered if each is not last), *([last] if last else [])]
    ]
    return "".join(f"[{word}]" for word in words[: len(words) - bool(last)]) + (
        words[-1] if last else ""
    )


def edited(tree: Tree, symbols: str, heading: int = 0, widest: int = 3) -> Iterator[Tree]:
    """The trees with one of `symbols` more, or with a branch dropped, turned or moved."""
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
