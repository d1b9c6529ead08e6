"""The code file: a system as JSON."""

import json
from pathlib import Path
from typing import Any

from fractal_lab.errors import InputError, suggestion
from fractal_lab.formats.atomic import PathLike, write_json, write_text
from fractal_lab.formats.text import read_text
from fractal_lab.systems import catalog
from fractal_lab.systems.affine import IFS
from fractal_lab.systems.julia import Julia
from fractal_lab.systems.lsystem import LSystem
from fractal_lab.systems.system import System

FORMAT = "fractal-lab/ifs"
JULIA_FORMAT = "fractal-lab/julia"
LSYSTEM_FORMAT = "fractal-lab/lsystem"
VERSION = 1


def load(code: PathLike) -> System:
    """The system in a code file, or the one with this name in the catalog."""
    path, name = Path(code), str(code).lower()
    try:
        is_file = path.is_file()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if not is_file and name in catalog.NAMES:
        return catalog.classic(name)
    if not path.exists() and not path.suffix and len(path.parts) == 1:
        raise InputError(
            f"'{code}' is neither a file nor in the catalog. {suggestion(name, catalog.NAMES)}"
        )
    content = read_json(path)
    try:
        return _other_from_json(content) or from_json(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load_ifs(code: PathLike) -> IFS:
    """As `load`, where only an iterated function system will do."""
    system = load(code)
    if not isinstance(system, IFS):
        raise InputError(f"{code} is not an iterated function system.")
    return system


def save(system: System, path: PathLike) -> None:
    """Write `system`, one map a line, with every digit that it needs to be read back exactly."""
    if not isinstance(system, IFS):
        write_json(path, _other_to_json(system))
        return
    content = to_json(system)
    maps = ",\n  ".join(json.dumps(entry) for entry in content.pop("maps"))
    write_text(path, f'{json.dumps(content)[:-1]},\n "maps": [\n  {maps}\n]}}\n')


def read_json(path: Path, limit: int = 16 << 20) -> Any:
    """What a JSON file holds, the keys of its objects in lower case."""
    text = read_text(path, limit)
    try:
        return json.loads(text, object_hook=lambda item: {k.lower(): v for k, v in item.items()})
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path} is not valid JSON at {place}: {error.msg}.") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} holds JSON that is nested or sized beyond reason.") from None


def to_json(system: IFS) -> dict[str, Any]:
    """The content of the system's code file."""
    content: dict[str, Any] = {"format": FORMAT, "version": VERSION}
    if system.name:
        content["name"] = system.name
    if system.framed:
        content["framed"] = True
    content["maps"] = [
        {"matrix": matrix.tolist(), "offset": offset.tolist(), "probability": float(probability)}
        for matrix, offset, probability in zip(
            system.matrices, system.offsets, system.probabilities, strict=True
        )
    ]
    return content


def from_json(content: Any) -> IFS:
    """The system that a code file's content describes."""
    if isinstance(content, dict):
        check_format(content, FORMAT, VERSION)
    entries = content.get("maps") if isinstance(content, dict) else None
    if not isinstance(entries, list) or not entries:
        raise InputError('A code needs "maps": a list of at least one map.')
    for number, entry in enumerate(entries, 1):
        for key in ("matrix", "offset"):
            if not isinstance(entry, dict) or not isinstance(entry.get(key), list):
                raise InputError(f'Map {number} needs "{key}": a list of numbers.')
    probabilities = [entry.get("probability") for entry in entries]
    if None in probabilities and any(p is not None for p in probabilities):
        number = probabilities.index(None) + 1
        raise InputError(f'Map {number} has no "probability". Give one to every map or to none.')
    return IFS(
        [entry["matrix"] for entry in entries],
        [entry["offset"] for entry in entries],
        None if None in probabilities else probabilities,
        name=str(content.get("name") or ""),
        framed=content.get("framed") is True,
    )


def _other_to_json(system: System) -> dict[str, Any]:
    if isinstance(system, Julia):
        kind = JULIA_FORMAT
        own: dict[str, Any] = {"c": [system.c.real, system.c.imag], "iterations": system.iterations}
    else:
        assert isinstance(system, LSystem)
        # A list, since the keys of an object are read without regard to case.
        rules = [{"symbol": symbol, "word": word} for symbol, word in system.rules.items()]
        kind = LSYSTEM_FORMAT
        own = {"axiom": system.axiom, "rules": rules, "angle": system.angle, "depth": system.depth}
    return {"format": kind, "version": VERSION, "name": system.name, **own}


def _other_from_json(content: Any) -> System | None:
    """The Julia set or L-system that `content` describes, if it is marked as one."""
    kind = str(content.get("format")).lower() if isinstance(content, dict) else None
    if kind not in (JULIA_FORMAT, LSYSTEM_FORMAT):
        return None
    check_format(content, kind, VERSION)
    name = str(content.get("name") or "")
    try:
        if kind == JULIA_FORMAT:
            real, imaginary = content["c"]
            return Julia(complex(real, imaginary), content.get("iterations", 100), name)
        rules = {rule["symbol"]: rule["word"] for rule in content["rules"]}
        return LSystem(content["axiom"], rules, content["angle"], content["depth"], name)
    except InputError:
        raise
    except (KeyError, OverflowError, TypeError, ValueError):
        needs = '"axiom", "angle", "depth" and "rules", each with a "symbol" and a "word"'
        needs = '"c": two numbers' if kind == JULIA_FORMAT else needs
        raise InputError(f"This kind of code needs {needs}.") from None


def check_format(content: dict[str, Any], name: str, newest: int) -> None:
    """Refuse stored content that says it is of another format, or of a later version."""
    if str(content.get("format", name)).lower() != name:
        raise InputError(f"Its format is {content['format']!r}, not {name!r}.")
    version = content.get("version", 1)
    if not isinstance(version, int | float):
        raise InputError(f"Its version must be a number without quotes, not {version!r}.")
    if version not in range(1, newest + 1):
        raise InputError(
            f"It has format version {version!r}, and this release reads up to version {newest}. "
            "Upgrade fractal-lab."
        )
