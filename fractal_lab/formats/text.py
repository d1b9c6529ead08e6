"""Reading a user's file, whatever saved it."""

import math
import re
import stat
from pathlib import Path
from typing import BinaryIO

from charset_normalizer import CharsetMatch, from_bytes

from fractal_lab.errors import InputError

_UNICODE = ["ascii", "utf_8", "utf_16", "utf_32"]
_UNMARKED_UTF_16 = ["utf_16_le", "utf_16_be"]
_WESTERN = ["cp1252", "latin_1"]
"""The second takes the five bytes that the first lacks, as in a comment from DOS."""
_OTHER_WORD = re.compile(rb"[\x80-\xff]{3,}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])")
"""In a code page, a Western word has an accent here and there, and others have no plain letter."""


def opened(path: Path, limit: int) -> BinaryIO:
    """Return the file at `path`, opened for reading bytes.

    Raises:
        InputError: Unless it is an ordinary, readable file of between 1 and `limit` bytes.
    """
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder, not a file.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not a file.")
        if status.st_size > limit:
            raise InputError(f"{path} is larger than the limit of {limit >> 20} MB.")
        if not status.st_size:
            raise InputError(f"{path} is empty.")
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def read_text(path: Path, limit: int, names: bool = False) -> str:
    """Read a text file in UTF-8, UTF-16, UTF-32 or Windows-1252.

    Args:
        path: The file.
        limit: The most bytes that it may have.
        names: Whether it holds names that must come out right. The code page of another script,
            which would read as Western letters, is then refused.

    Returns:
        The text, with `\\n` line ends and ordinary spaces for non-breaking ones.

    Raises:
        InputError: If the file cannot be read, or is no text in one of these encodings.
    """
    with opened(path, limit) as file:
        content = file.read()
    others = _UNMARKED_UTF_16 if 0 in content[:2] else _WESTERN
    encodings = _UNICODE + others
    matches = from_bytes(
        content, cp_isolation=encodings, threshold=math.inf, preemptive_behaviour=False
    )
    readings = [match for match in matches if "\0" not in str(match)]
    reading = min(readings, key=_rank, default=None)
    is_unicode = reading is not None and reading.encoding not in _WESTERN
    if reading is None or (names and not is_unicode and _OTHER_WORD.search(content)):
        raise InputError(f"{path} is not a text file in a known encoding. Save it as UTF-8.")
    text = str(reading).lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _rank(match: CharsetMatch) -> int:
    """Put valid Unicode first. The library's own choice reads a UTF-8 `€5` as Windows-1252."""
    return 1 + _WESTERN.index(match.encoding) if match.encoding in _WESTERN else 0
