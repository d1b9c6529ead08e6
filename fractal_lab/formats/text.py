"""Reading a user's file, whatever saved it."""

import codecs
import re
import stat
import warnings
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from fractal_lab.errors import InputError, InputWarning

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORDS = {
    "windows-1251": rb"[A-Za-z]*[\xa8\xc0-\xdf]?[\xb8\xe0-\xff]*|[\xa8\xc0-\xdf]+",
    "gbk": rb"([A-Za-z]|[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]|[\xd8-\xf7][\xa1-\xdf])+",
}
"""A Cyrillic word in its usual letter cases, and one of the common Chinese characters."""


def opened(path: Path, limit: int) -> BinaryIO:
    """The open file, if it is an ordinary one that holds between 1 and `limit` bytes."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is {'a folder, ' * path.is_dir()}not a file.")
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
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with `\\n` line ends.

    If it holds `names` that must come out right, it may be in Windows-1251 or GBK too.
    """
    with opened(path, limit) as file:
        content = file.read()
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in content[:2]:  # UTF-16 without its mark
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode(_code_page(content, path) if names else "cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _code_page(content: bytes, path: Path) -> str:
    """Western words have an accent here and there, and those of other scripts no plain letter."""
    words = re.findall(rb"[A-Za-z]*+[\x80-\xff][A-Za-z\x80-\xff]*+", content[: 1 << 24])[:1000]
    if not any(re.search(rb"[\x80-\xff]{3}|^[\x80-\xff]{2}$", word) for word in words):
        return "cp1252"
    likely = []
    for name, word in _WORDS.items():
        with suppress(UnicodeDecodeError):
            if all(re.fullmatch(word, each) and each.decode(name) for each in words):
                likely.append(name)
    if len(likely) != 1:
        raise InputError(f"{path} has names in a code page that cannot be told. Save it as UTF-8.")
    message = f"{path} is not in UTF-8, and was read as {likely[0]}. Check the names in it."
    warnings.warn(message, InputWarning, stacklevel=1)
    return likely[0]
