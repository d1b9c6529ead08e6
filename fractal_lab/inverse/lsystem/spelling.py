"""The shortest way to write a drawing."""

import re
from collections.abc import Iterator
from itertools import product
from math import gcd

import numpy as np

from fractal_lab.inverse.lsystem.curves import MIRRORED
from fractal_lab.inverse.lsystem.grammar import SYMBOLS, Grammar, turns
from fractal_lab.inverse.lsystem.matching import Drawing


def plainest(drawing: Drawing) -> Drawing:
    """Return a `drawing` of the same lines with fewer symbols, and with a positive angle."""
    if drawing.angle < 0:
        drawing = drawing._replace(
            grammar=drawing.grammar.translated(MIRRORED), angle=-drawing.angle
        )
    drawing = _reduced(drawing)
    if drawing.grammar.count(drawing.depth) <= drawing.grammar.length:
        return min(drawing, _literal(drawing), key=_oddness)
    others = (_on(drawing, other) for other in _with_other_ends(drawing))
    shortest = min((_reduced(each) for each in others if each), key=_oddness, default=drawing)
    return min(drawing, shortest, key=_oddness)


def _oddness(drawing: Drawing) -> tuple[int, int]:
    """Return the length, and then how unequal the turns at the two ends of each rule are."""
    words = drawing.grammar.words
    imbalance = sum(abs(len(word.rstrip("+-")) - len(word.lstrip("+-"))) for word in words)
    return drawing.grammar.length, imbalance


def _literal(drawing: Drawing) -> Drawing:
    """Return the drawing with its whole word as one rule, at a depth of 1."""
    grammar = drawing.grammar
    word = drawing.grammar.axiom
    for _ in range(drawing.depth):
        word = word.translate(str.maketrans(grammar.rules))
    word = word.translate({ord(each): "F" if each in grammar.draws else "" for each in SYMBOLS})
    while (shorter := re.sub(r"\+-|-\+|\[\]|[+-](?=\]|$)", "", word)) != word:
        word = shorter
    other = drawing._replace(grammar=Grammar.of("F", F=word.lstrip("+-")), depth=1)
    first, own = (np.diff(each.lines[0]).item() for each in (drawing, other))
    return other._replace(step=other.step * first / own)


def _reduced(drawing: Drawing) -> Drawing:
    """Write one turn for each two or three, if they all come so, and likewise a stem's steps."""
    grammar = drawing.grammar
    words = [grammar.axiom, *grammar.words]
    factor = gcd(*(len(run) for word in words for run in re.findall(r"\++|-+", word)))
    if factor > 1:
        axiom, *rest = (w.replace("+" * factor, "+").replace("-" * factor, "-") for w in words)
        grammar = Grammar(axiom, tuple(rest), grammar.draws)
        drawing = drawing._replace(grammar=grammar, angle=factor * drawing.angle)
    word = grammar.rules.get("X", "") if grammar.draws == "F" and "F" in grammar.rules else ""
    factor = gcd(*map(len, re.findall("F+", word)))
    if factor > 1:
        grammar = grammar.with_rules(X=word.replace("F" * factor, "F"))
        drawing = drawing._replace(grammar=grammar, step=factor * drawing.step)
    return drawing


def _with_other_ends(drawing: Drawing) -> Iterator[Grammar]:
    """Yield curves with other turns at their rules' ends, which may only turn the drawing."""
    rules = drawing.grammar.rules
    if "[" in "".join(rules.values()):
        return
    (first, word), *others = ((symbol, word.strip("+-")) for symbol, word in rules.items())
    for before, after in product(range(-4, 5), repeat=2):
        own = {first: turns(before) + word + turns(after)}
        for ends in {(-before, -after), (-after, -before), (after, before), (0, 0)}:
            twins = {symbol: turns(ends[0]) + w + turns(ends[1]) for symbol, w in others}
            yield drawing.grammar.with_rules(**own, **twins)


def _on(drawing: Drawing, grammar: Grammar) -> Drawing | None:
    """Return the `drawing` by another `grammar`, or None unless its lines agree at all depths."""
    for depth in (2, 3, drawing.depth):
        lines, other = (each.lines(depth, drawing.angle) for each in (drawing.grammar, grammar))
        turn = lines[0, 1] / other[0, 1]
        if not np.allclose(lines, turn * other, atol=1e-6):
            return None
    return drawing._replace(grammar=grammar, step=drawing.step * turn)
