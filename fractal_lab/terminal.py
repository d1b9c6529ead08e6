"""Lines for the user. The names in them come from files, and must not steer the terminal."""

import re
import sys

_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Return `text` with its control codes spelt out, apart from tabs and line ends."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def say(text: str) -> None:
    """Write the `text` of a result to standard output, and end the line."""
    sys.stdout.write(printable(text) + "\n")


def remark(text: str) -> None:
    """Write the `text` of a note, a warning or an error to standard error, and end the line."""
    sys.stderr.write(printable(text) + "\n")
    sys.stderr.flush()
