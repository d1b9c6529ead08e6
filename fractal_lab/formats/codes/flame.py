"""Flames of flam3, Apophysis and JWildfire, where all transforms are linear.

Their `coefs` are a, c, b, d, e, f, and y points down. A code here has it up, so that it looks the
same. Colours and the camera are left out.
"""

import re
from dataclasses import dataclass, field
from xml.parsers import expat
from xml.sax.saxutils import quoteattr

import numpy as np

from fractal_lab.errors import InputError, about
from fractal_lab.formats.codes.codec import Codec, CodeFile
from fractal_lab.formats.codes.rows import check_count
from fractal_lab.formats.tables import cells
from fractal_lab.systems.affine import IFS, plane_ifs
from fractal_lab.systems.system import System

_MOST_TAGS = 300_000
_FLIP = np.diag([1.0, -1.0, 1.0])
_LINEAR = ("linear", "linear3d")
_NO_VARIATION = re.compile(
    r"weight|coefs|post|chaos|var1?|opacity|plotmode|name|symmetry|animate|enabled|visible|flatten"
    r"|color|material|(yz|zx)(coefs|post)|\w+(_color|curve_\w+|_fx_\w+)"
    r"|(color|material|mod|motion|antialias|wfield|f9k|mirror)_\w+"
)
"""The settings of a transform. Any other key is a variation, or a parameter of one."""


@dataclass
class _Flame:
    """A flame's `name`, and its `tags`, each a kind and its attributes, in lower case."""

    name: str
    tags: list[tuple[str, dict[str, str]]] = field(default_factory=list)

    def all(self, *kinds: str) -> list[dict[str, str]]:
        """Return the attributes of each tag of these `kinds`."""
        return [attributes for kind, attributes in self.tags if kind in kinds]


def _flames(text: str) -> list[_Flame]:
    """Return the flames of a file, which may have several roots and names with a bare `&`."""
    if re.search("<!(DOCTYPE|ENTITY)", text, re.IGNORECASE):
        raise InputError("It has a DOCTYPE or an ENTITY, which no flame needs. Remove that.")
    if text.count("<") > _MOST_TAGS:
        raise InputError(f"It has more than the limit of {_MOST_TAGS:,} tags. Split it.")
    flames: list[_Flame] = []

    def start(tag: str, given: dict[str, str]) -> None:
        attributes = {key.lower(): value for key, value in given.items()}
        if tag.lower() in ("flame", "jwf-flame"):
            flames.append(_Flame(attributes.get("name", "").strip()[:80] or str(len(flames) + 1)))
        elif flames:
            flames[-1].tags.append((tag.lower(), attributes))

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    escaped = re.sub(r"&(?!(amp|lt|gt|quot|apos|#\w+);)", "&amp;", text)
    body = re.sub(r"<\?xml[^<>]*>", "", escaped)
    try:
        parser.Parse(f"<file>{body}</file>", True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"It is not valid XML at line {error.lineno}: {cause}.") from None
    if not flames:
        raise InputError("It is XML, but holds no <flame>.")
    return flames


def _read(source: CodeFile) -> IFS:
    with about(source.path):
        flames = _flames(source.text)
    flame = flames[source.choose([each.name for each in flames])]
    with about(f"{source.path}:{flame.name}"):
        system = _system(flame)
    left_out = ["any colours and camera"]
    tags = sorted({kind for kind, _ in flame.tags} - {"xform", "finalxform", "symmetry", "layer"})
    if tags:
        left_out.append(cells.listed("tag", tags))
    cells.report_left_out(source.path, left_out)
    return system


def _system(flame: _Flame) -> IFS:
    """Return the maps of a `flame`, with its symmetries, as seen through its final transform."""
    transforms = flame.all("xform")
    if len(flame.all("layer")) > 1 or not transforms:
        raise InputError("It needs one layer, with at least one <xform>.")
    check_count(len(transforms))
    maps = [_map(each, f"Transform {k}") for k, each in enumerate(transforms, 1)]
    weights = [_number(each, "weight", "1") for each in transforms]
    for symmetry in flame.all("symmetry"):
        maps += _symmetries(int(_number(symmetry, "kind", "1")))
    frame = _FLIP
    for final in flame.all("finalxform"):
        if final.get("enabled") != "0":
            frame = frame @ _map(final, "The final transform")
    if abs(np.linalg.det(frame)) < 1e-12:
        raise InputError("Its final transform flattens the picture to a line.")
    placed = frame @ maps @ np.linalg.inv(frame) + 0.0  # adding zero turns -0.0 into 0.0
    weights += [1.0] * (len(maps) - len(weights))
    return IFS(placed[:, :2, :2], placed[:, :2, 2], weights, name=flame.name)


def _map(attributes: dict[str, str], title: str) -> np.ndarray:
    """Return a transform, with its linear variation and its post transform, as a 3 x 3 matrix."""
    numbered = _numbers(attributes, "var", "0")
    if "var1" in attributes:  # old files number their variations, and 0 is the linear one
        numbered = np.arange(200) == _number(attributes, "var1", "0")
    _refuse_variations(attributes, numbered, title)
    if np.ptp(np.append(_numbers(attributes, "chaos", "1"), 1.0)):
        raise InputError(f"{title} has xaos: its chances depend on the last transform. No IFS has.")
    if attributes.get("plotmode") == "off" or not _number(attributes, "opacity", "1"):
        raise InputError(f"{title} is invisible, and an IFS draws all its maps.")
    share = numbered[0] + sum(_number(attributes, key, "0") for key in _LINEAR)
    if not share:
        raise InputError(f"{title} has no linear variation, and only that makes an IFS.")
    before, after = (
        np.vstack([_numbers(attributes, key, "1 0 0 1 0 0", 6).reshape(3, 2).T, [0, 0, 1]])
        for key in ("coefs", "post")
    )
    return after @ np.diag([share, share, 1]) @ before


def _refuse_variations(attributes: dict[str, str], numbered: np.ndarray, title: str) -> None:
    """Refuse any variation but the linear one, among `attributes` or the `numbered` shares."""
    shares = {key: value for key, value in attributes.items() if not _NO_VARIATION.fullmatch(key)}
    shares |= {f"number {k}": str(float(numbered[k])) for k in np.flatnonzero(numbered) if k}
    unused = {key for key, value in shares.items() if re.fullmatch(r"\s*-?0*[.,]?0*\s*", value)}
    for key in sorted(shares.keys() - unused - set(_LINEAR), key=lambda k: ("_" in k, k)):
        owners = (key[:cut] for cut, letter in enumerate(key) if letter == "_")
        if not any(owner in unused for owner in owners):  # or it sets one that is not used
            raise InputError(f"{title} has the variation {key[:40]}. Only linear ones make an IFS.")


def _number(attributes: dict[str, str], key: str, default: str) -> float:
    return _numbers(attributes, key, default, 1)[0]


def _numbers(attributes: dict[str, str], key: str, default: str, count: int = 0) -> np.ndarray:
    """Return the finite numbers of an attribute. There must be `count`, unless that is 0."""
    words = attributes.get(key, default).replace(",", ".").split()
    try:
        values = np.array(words or [default], float)
        if np.isfinite(values).all() and count in (0, len(values)):
            return values
    except ValueError:
        pass
    raise InputError(f'{key}="{attributes[key][:60]}" should be {count or "some"} number(s).')


def _symmetries(kind: int) -> list[np.ndarray]:
    """Return the turns that flam3 adds for this `kind`, and a mirror if it is negative."""
    check_count(abs(kind))
    turns = np.exp(2j * np.pi * np.arange(1, abs(kind)) / max(abs(kind), 1))
    maps = [np.array([[z.real, -z.imag, 0], [z.imag, z.real, 0], [0, 0, 1]]) for z in turns]
    if kind < 0:
        maps.append(np.diag([-1.0, 1.0, 1.0]))
    return maps


def _text(system: System) -> str:
    """Return a file of one flame, with a camera that shows it all."""
    ifs = plane_ifs(system, "written as a flame")
    low = ifs.outline.min(axis=0)
    high = ifs.outline.max(axis=0)
    x, y = ((low + high) / 2).tolist()
    scale = 900 / float((high - low).max() or 1)  # of the picture's 1,000 pixels
    name = quoteattr("".join(filter(str.isprintable, ifs.name)) or "fractal")
    lines = [
        "<flames>",
        f'<flame name={name} size="1000 1000" center="{x!r} {-y!r}" scale="{scale!r}"',
        '  quality="50" background="0 0 0" brightness="4" gamma="4">',
    ]
    for number, (one, weight) in enumerate(zip(ifs.maps, ifs.probabilities.tolist(), strict=True)):
        coefs = " ".join(map(repr, (_FLIP[:2, :2] @ one @ _FLIP + 0.0).T.ravel().tolist()))
        colour = number / max(1, len(ifs) - 1)
        lines += [f'  <xform weight="{weight!r}" color="{colour:.4f}" linear="1" coefs="{coefs}"/>']
    shades = [f"{255 - k // 2:02X}{128 + k // 4:02X}{k:02X}" for k in range(256)]
    lines += ['  <palette count="256" format="RGB">']
    lines += ["    " + "".join(shades[k : k + 8]) for k in range(0, 256, 8)]
    return "\n".join([*lines, "  </palette>", "</flame>", "</flames>", ""])


CODEC = Codec(lambda source: source.text.lstrip().startswith("<"), _read, _text, has_entries=True)
