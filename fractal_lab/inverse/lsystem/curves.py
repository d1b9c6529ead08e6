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
    """Write the grammar of a curve that begins and ends along its chord as nearly as it can.

    Args:
        headings: Those of the generator's pieces, in whole angles.
        angle: The unit of the headings, in radians.
        symbols: Those of the pieces: `F` for a copy, and `G` for its twin. By default all are
            copies.
        twin: One of `TWINS`, or `straight` for pieces that only grow longer.
        links: The headings of single steps that join the pieces, which then draw nothing.

    Returns:
        The grammar, and the angle of its turns. That is half of `angle` if the chord needs it.
    """
    chord = np.exp(1j * angle * np.array(headings)).sum()
    halves = round(2 * np.angle(chord) / angle) if twin in ("mirrored", "both") or links else 0
    parts = 1 + halves % 2
    names = symbols or "F" * len(headings)
    pieces = [(parts * heading, name) for heading, name in zip(headings, names, strict=True)]
    if links:
        pieces = [(heading, "X" if name == "F" else "Y") for heading, name in pieces]
        for k, link in enumerate(links):
            pieces.insert(2 * k + 1, (parts * link, "F"))
    around = 2 * np.pi / angle * parts
    first = halves * parts // 2
    word = ""
    before = first
    for heading, name in [*pieces, (first, "")]:
        turn = heading - before
        if abs(around - round(around)) < 1e-6:
            circle = round(around)
            half = (circle - 1) // 2
            turn = (turn + half) % circle - half  # the shorter way round
        word += turns(turn) + name
        before = heading
    return _with_twin(word, twin, bool(links), round(abs(chord))), angle / parts


def _with_twin(word: str, twin: str, has_links: bool, chord: int) -> Grammar:
    """Return the grammar whose first rule is `word`, and whose second is its `twin`."""
    if twin == "straight":
        return Grammar.of("F", "FG", F=word, G="G" * chord)
    other = word.translate(str.maketrans("XY", "YX") if has_links else _SWAPPED)
    if twin != "mirrored":
        other = other[::-1]
    if twin != "both":
        other = other.translate(MIRRORED)
    if has_links:
        return Grammar.of("X", X=word, Y=other) if twin else Grammar.of("X", X=word)
    return Grammar.of("F", "FG", F=word, G=other) if twin else Grammar.of("F", F=word)


def closed(grammar: Grammar, angle: float, sides: int, sense: int = 1) -> Grammar | None:
    """Put a curve on each side of a regular polygon.

    Args:
        grammar: The curve, whose axiom is one side.
        angle: That of its turns, in radians.
        sides: How many sides the polygon has.
        sense: 1 if the polygon turns left, and -1 if it turns right.

    Returns:
        The grammar with the polygon as its axiom, or None if a corner is no whole number of turns.
    """
    corner = 2 * np.pi / sides / angle
    if abs(corner - round(corner)) > 0.01:
        return None
    return grammar._replace(axiom=turns(sense * round(corner)).join([grammar.axiom] * sides))
