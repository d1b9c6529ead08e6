"""The two turtles that walk an L-system's word.

Both start at the origin, heading along x. `F` draws a step, `+` and `-` turn left and right, `|`
turns about, `!` swaps left and right, and `[` and `]` save and restore the place and the heading.
The `plain` turtle ignores any other symbol.

The `fractint` turtle ignores case, and its brackets save all its state. `G` moves without drawing.
`D` and `M` draw and move along a second heading, which `\\n` and `/n` turn by n degrees. `@n`
scales the step, where `I` before n inverts it and `Q` takes its root. Colours, `Cn`, `<n` and `>n`,
are skipped.
"""

import re

import numpy as np

from fractal_lab.compiled import kernel

TURTLES = ("plain", "fractint")
COMMANDS = {"plain": "F+-|![]", "fractint": "F+-|![]GDM\\/@"}
# The index of each command in `COMMANDS`.
_F, _LEFT, _RIGHT, _ABOUT, _SWAP, _SAVE, _RESTORE = range(7)
_G, _D, _M, _LEFT_BY, _RIGHT_BY, _SCALE = range(7, 13)
_TOKEN = re.compile(r"[\\/@C<>][IQ]{0,2}[\d.]*|.", re.ASCII | re.DOTALL)


def tokens(word: str, turtle: str) -> list[str]:
    """Return the symbols of a `word` as this `turtle` reads them. A number joins its command."""
    return list(word) if turtle == "plain" else _TOKEN.findall(word.upper())


def draws(token: str, turtle: str, drawing: str = "F") -> bool:
    """Return whether a `token` leaves a line, for a `turtle` that takes `drawing` symbols for F."""
    return token in set(drawing) or (token == "D" and turtle == "fractint")


def walk(word: np.ndarray, alphabet: list[str], turtle: str, angle: float) -> np.ndarray:
    """Walk a word, and collect the lines that it draws.

    Args:
        word: The index in `alphabet` of each token, of shape (W,).
        alphabet: The distinct tokens.
        turtle: The set of commands, `plain` or `fractint`.
        angle: The size of a turn, in degrees.

    Returns:
        The start and the end of each line, of shape (K, 2, 2).
    """
    commands = np.array([COMMANDS[turtle].find(token[0]) for token in alphabet])
    numbers = np.array([_number(token[1:]) for token in alphabet])
    counts = np.bincount(word, minlength=len(alphabet))
    steps = int(counts[np.isin(commands, [_F, _D])].sum())
    saves = int(counts[commands == _SAVE].sum())
    is_fractint = turtle == "fractint"
    about = 180.0
    if is_fractint and angle and round(360 / angle) % 2:
        about = -angle * (round(360 / angle) // 2)  # it knows only whole turns
    turn, half = np.exp(1j * np.radians([angle, about]))
    if about == 180:
        half = -1 + 0j  # exactly
    return _walk(word, commands, numbers, steps, saves, turn, half, is_fractint)


def _number(text: str) -> float:
    """Return the number that follows a command, after its `Q` for root and `I` for inverse."""
    digits = re.match(r"\d*\.?\d*", text.lstrip("IQ"))
    value = float(f"0{digits[0] if digits else ''}")
    value = value**0.5 if "Q" in text else value
    return 1 / value if "I" in text and value else value


@kernel
def _walk(
    word: np.ndarray,
    commands: np.ndarray,
    numbers: np.ndarray,
    steps: int,
    saves: int,
    turn: complex,
    half: complex,
    saves_swap: bool,
) -> np.ndarray:
    """Return the `steps` segments of a word. `turn` and `half` are the rotations of + and |."""
    segments = np.empty((steps, 2, 2))
    stack = np.empty((saves, 4), np.complex128)
    # A heading is the step as a complex number, turned by multiplying: no sine for + and -.
    place = 0j
    heading = 1 + 0j
    second = 1 + 0j
    sense = 1.0
    step = top = 0
    for symbol in word:
        command = commands[symbol]
        if command in (_F, _D):
            segments[step, 0, 0] = place.real
            segments[step, 0, 1] = place.imag
            place += heading if command == _F else second
            segments[step, 1, 0] = place.real
            segments[step, 1, 1] = place.imag
            step += 1
        elif command in (_LEFT, _RIGHT):
            heading *= complex(turn.real, turn.imag * (sense if command == _LEFT else -sense))
        elif command == _ABOUT:
            heading *= half
        elif command == _SWAP:
            sense = -sense
        elif command == _SAVE:
            stack[top, 0] = place
            stack[top, 1] = heading
            stack[top, 2] = second
            stack[top, 3] = sense
            top += 1
        elif command == _RESTORE:
            top -= 1
            place = stack[top, 0]
            heading = stack[top, 1]
            second = stack[top, 2]
            sense = stack[top, 3].real if saves_swap else sense
        elif command in (_G, _M):
            place += heading if command == _G else second
        elif command in (_LEFT_BY, _RIGHT_BY):
            by = np.pi / 180 * numbers[symbol] * (sense if command == _LEFT_BY else -sense)
            second *= complex(np.cos(by), np.sin(by))
        elif command == _SCALE:
            heading *= numbers[symbol]
            second *= numbers[symbol]
    return segments
