"""How to show a picture to a network that knows dark curves, up to some width.

The network itself is asked. It is shown the picture and its negative at each octave, and the view
in which it follows the greatest length of curves wins.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.morphology import skeletonize
from torch import Tensor

from fractal_lab.errors import check_choice, check_number
from fractal_lab.models.nets.tiles import Run, tile_of

_SURE = 0.98
"""The probability from which a curve counts."""
_NEARLY = 0.8
"""A finer octave is preferred if it finds this share of the greatest length."""
_WIDE = 90
"""The percentile along the curves at which their width is that of the wide ones."""
_BEST, _TOO_WIDE = 0.45, 0.6
"""Such widths, as shares of the widest that the network knows."""
_SMALLEST, _SAMPLE, _CELL = 96, 256, 16
"""Pixels: the least side of an octave; a side of a sample of a large one; what both are cut to."""


@dataclass(frozen=True)
class Sought:
    """What the user says of the `structures`, and of the `width` of the wide ones in pixels."""

    structures: str = "auto"
    width: float | str = "auto"

    def __post_init__(self) -> None:
        check_choice("structures", self.structures, ("auto", "dark", "light"))
        if self.width != "auto":
            check_number("width", self.width, 0.5, 1000)


class View(NamedTuple):
    """Whether the `structures` are dark or light, and the `scale` at which to look."""

    structures: str = "dark"
    scale: float = 1.0

    def scaled(self, picture: Image.Image) -> Image.Image:
        width, height = (max(1, round(side * self.scale)) for side in picture.size)
        return picture if self.scale == 1 else picture.resize((width, height))

    def run(self, run: Run, images: np.ndarray) -> Tensor:
        return run(255 - images if self.structures == "light" else images)


class Remembering:
    """Runs a network, and keeps its outputs for a small picture, which is often wanted again."""

    def __init__(self, run: Run) -> None:
        self._run, self._kept = run, dict[tuple[tuple[int, ...], bytes], Tensor]()

    def keep(self, images: np.ndarray) -> Tensor:
        outputs = self._run(images)
        if len(images) == 1:
            self._kept[images.shape, images.tobytes()] = outputs
        return outputs

    def recall(self, images: np.ndarray) -> Tensor:
        kept = self._kept.get((images.shape, images.tobytes()))
        return self._run(images) if kept is None else kept


def find_view(run: Run, picture: Image.Image, sought: Sought, widest: float) -> View:
    """What is not `sought` is found from the `picture`. It is never enlarged."""
    if sought.width != "auto":
        scales = [scale_for(float(sought.width), widest)]
    else:
        octaves = max(1, int(np.log2(min(picture.size) / _SMALLEST)) + 1)
        scales = [0.5**octave for octave in range(octaves)]
    found: dict[View, _Curves] = {}

    def curves(view: View) -> _Curves:
        if view not in found:
            found[view] = _curves_in(run, picture, view)
        return found[view]

    side = sought.structures
    if side == "auto":  # the finest octave costs the most, and is not needed for this
        coarse = scales[1:] or scales
        side = max(("dark", "light"), key=lambda x: sum(curves(View(x, s)).length for s in coarse))
    if sought.width != "auto":
        return View(side, scales[0])
    lengths = {scale: curves(View(side, scale)).length for scale in scales}
    scale = next(each for each in scales if lengths[each] >= _NEARLY * max(lengths.values()))
    # Samples of a large picture show less of it at a finer octave, so compare on those alone.
    while scale < 1 and max(picture.size) * 2 * scale > 3 * _SAMPLE:
        here = _curves_in(run, picture, View(side, scale), 2).length
        if not lengths[2 * scale] > _NEARLY * here:
            break
        scale *= 2
    return View(side, round(scale * scale_for(curves(View(side, scale)).width, widest), 3))


def scale_for(width: float, widest: float) -> float:
    return _BEST * widest / width if width > _TOO_WIDE * widest else 1.0


class _Curves(NamedTuple):
    length: float  # in a pixel of the picture itself
    width: float  # in pixels of the view


def _curves_in(run: Run, picture: Image.Image, view: View, finer: int = 1) -> _Curves:
    pieces = _samples(picture, finer * view.scale, finer)
    chances = view.run(run, pieces).softmax(dim=1)[:, 1].cpu().numpy()
    widths = np.concatenate([_widths_along(each) for each in chances])
    width = float(np.percentile(widths, _WIDE)) if len(widths) else 0.0
    return _Curves(len(widths) * view.scale / chances.size, width)


def _widths_along(chances: np.ndarray) -> np.ndarray:
    """The width at each pixel of the sure curves' centre lines."""
    along, found = np.argwhere(skeletonize(chances > _SURE)), chances > 0.5
    shore = np.argwhere(ndimage.binary_dilation(found) & ~found)
    return 2 * KDTree(shore).query(along)[0] if len(along) and len(shore) else np.empty(0)


def _samples(picture: Image.Image, scale: float, reduction: int) -> np.ndarray:
    """Uint8 (B, h, w, 3): the picture at this `scale`, or nine pieces from all over a large one.

    They are then shrunk by the factor `reduction`.
    """
    if max(picture.size) * scale <= 3 * _SAMPLE:
        whole = View(scale=scale).scaled(picture)
        width, height = (side + -side % _CELL for side in whole.size)
        return tile_of(whole, 0, 0, width, height)[None]
    spans = []
    for length in picture.size:
        count = 3 if length * scale > 3 * _SAMPLE else 1
        side = _SAMPLE if count > 1 else max(_CELL, int(length * scale) // _CELL * _CELL)
        covered = min(side / scale, length)
        starts = [(k + 0.5) * length / count - covered / 2 for k in range(count)]
        spans.append([(side // reduction, max(x, 0), min(x + covered, length)) for x in starts])
    pieces = []
    for (width, left, right), (height, top, bottom) in product(*spans):
        box = round(left), round(top), round(right), round(bottom)
        pieces.append(np.asarray(picture.resize((width, height), box=box, reducing_gap=2)))
    return np.stack(pieces)
