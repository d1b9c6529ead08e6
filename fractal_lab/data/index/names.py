"""What the name of a file or a folder says: its split, and whether it is a mask."""

import re
import unicodedata
from functools import cache

_SPLITS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validation"), "val"),
    **dict.fromkeys(("test", "testing"), "test"),
}
_MASK_WORD = re.compile(
    r"(mask|label|lab|annotation|annot|anno|ann|gt|(ground)?truth|manual|segmentation|seg|trimap)s?"
)
_JOINED = re.compile(
    r"(?<=[a-z])(?=[A-Z])"
    r"|(?i:(?:(?<=train)|(?<=test)|(?<=val))(?=set|data|crop|im|ann|mask|lab|gt|seg))"
)
"""Where two words meet without a gap, as in `TestSet` and `trainannot`."""


def composed(text: str) -> str:
    """Return `text` in the one Unicode form in which names are compared. A Mac stores another."""
    return unicodedata.normalize("NFC", text)


def split_named(name: str) -> str:
    """Return `train`, `val` or `test` if the whole `name` is a word for one, or else nothing."""
    return _SPLITS.get(name.lower(), "")


def words_of(name: str) -> list[str]:
    """Return the words and numbers of a `name` such as `TestSet2`, in small letters."""
    return re.findall(r"[^\W\d_]+|\d+", _JOINED.sub(" ", name).lower())


@cache
def split_within(folder: str) -> str:
    """Return the first split that a word in the path of a `folder` names, or an empty name."""
    return next(filter(None, map(split_named, words_of(folder))), "")


def says_mask(name: str) -> bool:
    """Return whether a word in `name` is one for masks, such as `gt` or `labels`."""
    return any(map(_MASK_WORD.fullmatch, words_of(name)))


def folder_of(path: str) -> str:
    """Return all of a `path` before its last slash."""
    return path.rpartition("/")[0]


def stem_of(path: str) -> str:
    """Return the name of the file at `path`, without its folder and its extension."""
    return path.rpartition("/")[2].rpartition(".")[0]
