"""The grammar of a curve from its generator: the broken line that takes the place of each step."""

from collections.abc import Sequence

import numpy as np

from fractal_lab.inverse.lsystem.grammar import Grammar, turns

TWINS = ("mirrored", "reversed", "both")
"""How the second symbol of a curve may differ from the first."""
_SWAPPED = str.maketrans("FGXY", "GFYX")
MIRRORED = str.maketrans({"+": "-", "-": "+"})


def curve(
    headings: Sequence[int],
    angle: float,
    symbols: str = "",
    twin: str = "",
    links: Sequence[int] = (),
) -> tuple[Grammar, float]:
    """A grammar that begins and ends along its chord as nearly as it can, and its angle.

    Args:
        headings: Of the generator's pieces, in whole `angle`s.
        symbols: Of the pieces: `F` for a copy, and `G` for its `twin`. By default all are copies.
        twin: One of `TWINS`, or `straight` for pieces that only grow longer.
        links: The headings of single steps that join the pieces, which then draw nothing.
    """
    chord = np.exp(1j * angle * np.array(headings)).sum()
    halves = round(2 * np.angle(chord) / angle) if twin in ("mirrored", "both") or links else 0
    parts, names = 1 + halves % 2, symbols or "F" * len(headings)
    pieces = [(parts * heading, name) for heading, name in zip(headings, names, strict=True)]
    if links:
        pieces = [(heading, "X" if name == "F" else "Y") for heading, name in pieces]
        for k, link in enumerate(links):
            pieces.insert(2 * k + 1, (parts * link, "F"))
    around, first = 2 * np.pi / angle * parts, halves * parts // 2
    word, before = "", first
    for heading, name in [*pieces, (first, "")]:
        turn = heading - before
        if abs(around - round(around)) < 1e-6:
            turn = (turn + (round(around) - 1) // 2) % round(around) - (round(around) - 1) // 2
        word, before = word + turns(turn) + name, heading
    return _with_twin(word, twin, bool(links), round(abs(chord))), angle / parts


def _with_twin(word: str, twin: str, has_links: bool, chord: int) -> Grammar:
    if twin == "straight":
        return Grammar.of("F", "FG", F=word, G="G" * chord)
    other = word.translate(str.maketrans("XY", "YX") if has_links else _SWAPPED)
    other = other if twin == "mirrored" else other[::-1]
    other = other if twin == "both" else other.translate(MIRRORED)
    if has_links:
        return Grammar.of("X", X=word, Y=other) if twin else Grammar.of("X", X=word)
    return Grammar.of("F", "FG", F=word, G=other) if twin else Grammar.of("F", F=word)


def closed(grammar: Grammar, angle: float, sides: int, sense: int = 1) -> Grammar | None:
    """With a regular polygon of its axiom, which turns left or right. None if the angle forbids."""
    corner = 2 * np.pi / sides / angle
    if abs(corner - round(corner)) > 0.01:
        return None
    return grammar._replace(axiom=turns(sense * round(corner)).join([grammar.axiom] * sides))
