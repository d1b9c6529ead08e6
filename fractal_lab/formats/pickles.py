"""PyTorch files of newer pickle protocols, respelt in the one that its safe loader reads.

Only opcodes are exchanged here. Nothing is unpickled, and the safe loader still judges the result.
"""

import io
import pickle
import pickletools
import struct
import zipfile
from pathlib import Path
from typing import IO

_TEXTS = ("SHORT_BINUNICODE", "BINUNICODE", "BINUNICODE8")
_BYTES = ("SHORT_BINBYTES", "BINBYTES", "BINBYTES8", "BYTEARRAY8")
# Weights hold no sets, so the containers that are nearest to them will do.
_OLDER = {
    "PROTO": pickle.PROTO + b"\x02",
    "FRAME": b"",
    "EMPTY_SET": pickle.EMPTY_LIST,
    "ADDITEMS": pickle.APPENDS,
    "FROZENSET": pickle.TUPLE,
}
_LEGACY_PICKLES = 5
"""The older format has a number, a version, the system, the content and the storages' keys."""


def with_protocol_2(path: Path) -> bytes | None:
    """The file that `torch.save` wrote at `path`, respelt; None if it needs no such thing."""
    with path.open("rb") as file:
        if _is_newer(file):
            return b"".join(_respelt(file) for _ in range(_LEGACY_PICKLES)) + file.read()
    if not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        name = next((each for each in archive.namelist() if each.endswith("/data.pkl")), None)
        if name is None or not _is_newer(content := io.BytesIO(archive.read(name))):
            return None
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as older:
            for each in archive.namelist():
                older.writestr(each, _respelt(content) if each == name else archive.read(each))
    return copy.getvalue()


def _is_newer(file: IO[bytes]) -> bool:
    start = file.read(2)
    file.seek(0)
    return len(start) == 2 and start[:1] == pickle.PROTO and start[1] > 2


def _respelt(file: IO[bytes]) -> bytes:
    """The next pickle of a `file`. Text is written out wherever it recurs, and never memoized."""
    steps: list[bytes | str] = []
    texts: dict[int, str] = {}
    memoized = 0
    for opcode, value, place in pickletools.genops(file):
        name = opcode.name
        if name in _TEXTS or name in _BYTES:
            steps.append(value if isinstance(value, str) else value.decode("latin-1"))  # type: ignore[union-attr]
        elif name in ("MEMOIZE", "BINPUT", "LONG_BINPUT"):
            number = memoized if value is None else value
            memoized += 1
            if isinstance(steps[-1], str):
                texts[number] = steps[-1]
            else:
                steps.append(pickle.LONG_BINPUT + struct.pack("<I", number))
        elif name in ("BINGET", "LONG_BINGET") and value in texts:
            steps.append(texts[value])
        elif name == "STACK_GLOBAL":
            member, module = steps.pop(), steps.pop()
            steps.append(pickle.GLOBAL + f"{module!s}\n{member!s}\n".encode())
        elif name not in _OLDER:
            end = file.tell()
            file.seek(place or 0)
            steps.append(file.read(end - (place or 0)))
        elif _OLDER[name]:
            steps.append(_OLDER[name])
    return b"".join(_spelt(step) if isinstance(step, str) else step for step in steps)


def _spelt(text: str) -> bytes:
    encoded = text.encode("utf-8", "surrogatepass")
    return pickle.BINUNICODE + struct.pack("<I", len(encoded)) + encoded
