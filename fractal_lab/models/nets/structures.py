"""How to show a picture to a network that knows dark curves, up to some width.

The network itself is asked. It is shown the picture and its negative at each octave, and the
presentation in which it follows the greatest length of curves wins.
"""

from dataclasses import dataclass
from functools import cache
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
_TOO_WIDE = 0.6
"""A picture is shrunk if its wide curves exceed this share of the widest that the network knows."""
_BEST = 0.45
"""The share of that width to which they are then shrunk."""
_SMALLEST_OCTAVE = 96
"""The least side of an octave, in pixels."""
_SAMPLE = 256
"""Pixels a side of a sample of a large octave."""
_LARGEST_WHOLE = 3 * _SAMPLE
"""The side up to which an octave is shown whole, and not in samples."""
_CELL = 16
"""The sides of octaves and of samples are made multiples of this."""


@dataclass(frozen=True)
class Sought:
    """What the user says of the curves to find. What is `auto` is found from each picture.

    Attributes:
        structures: Whether they are `dark` or `light`.
        width: The width of the wide ones, in pixels.
    """

    structures: str = "auto"
    width: float | str = "auto"

    def __post_init__(self) -> None:
        check_choice("structures", self.structures, ("auto", "dark", "light"))
        if self.width != "auto":
            check_number("width", self.width, 0.5, 1000)


class Presentation(NamedTuple):
    """How a picture is shown to the network.

    Attributes:
        structures: Whether its curves are `dark` or `light`. For light ones the negative is shown.
        scale: The factor by which it is shrunk, or 1.
    """

    structures: str = "dark"
    scale: float = 1.0

    def scaled(self, picture: Image.Image) -> Image.Image:
        """Return the `picture` at this scale. At a scale of 1 that is the very same object."""
        if self.scale == 1:
            return picture
        width, height = (max(1, round(side * self.scale)) for side in picture.size)
        return picture.resize((width, height))

    def run(self, run: Run, images: np.ndarray) -> Tensor:
        """Return the logits that `run` gives for uint8 `images`, once their curves are dark."""
        return run(255 - images if self.structures == "light" else images)


class CachedRun:
    """Runs a network, and keeps its outputs for a small picture, which is often wanted again.

    Args:
        run: The network, as a function from uint8 images to logits.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._kept: dict[tuple[tuple[int, ...], bytes], Tensor] = {}

    def keep(self, images: np.ndarray) -> Tensor:
        """Return the logits of `images`, and keep them if the batch is of one image."""
        outputs = self._run(images)
        if len(images) == 1:
            self._kept[images.shape, images.tobytes()] = outputs
        return outputs

    def recall(self, images: np.ndarray) -> Tensor:
        """Return the logits that were kept for `images`, or else compute them."""
        kept = self._kept.get((images.shape, images.tobytes()))
        return self._run(images) if kept is None else kept


def find_presentation(
    run: Run, picture: Image.Image, sought: Sought, widest: float
) -> Presentation:
    """Find how to show a picture so that its curves are like those that the network knows.

    Args:
        run: The network, as a function from uint8 images to logits. Class 1 is the curves.
        picture: In RGB, of any size.
        sought: What the user has said. The rest is found from the picture.
        widest: The width in pixels of the widest curves that the network has learnt.

    Returns:
        Whether the curves are dark or light, and the scale, which is never above 1.
    """
    if sought.width != "auto":
        scales = [scale_for(float(sought.width), widest)]
    else:
        octaves = max(1, int(np.log2(min(picture.size) / _SMALLEST_OCTAVE)) + 1)
        scales = [0.5**octave for octave in range(octaves)]

    @cache
    def curves(structures: str, scale: float) -> _Curves:
        return _curves_in(run, picture, Presentation(structures, scale))

    def coarse_length(structures: str) -> float:
        # The finest octave costs the most, and is not needed to tell dark from light.
        return sum(curves(structures, scale).length for scale in scales[1:] or scales)

    structures = sought.structures
    if structures == "auto":
        structures = max(("dark", "light"), key=coarse_length)
    if sought.width != "auto":
        return Presentation(structures, scales[0])

    lengths = {scale: curves(structures, scale).length for scale in scales}
    enough = _NEARLY * max(lengths.values())
    scale = next(each for each in scales if lengths[each] >= enough)
    # Samples of a large picture show less of it at a finer octave, so compare on those alone.
    while scale < 1 and max(picture.size) * 2 * scale > _LARGEST_WHOLE:
        here = _curves_in(run, picture, Presentation(structures, scale), 2).length
        if not lengths[2 * scale] > _NEARLY * here:
            break
        scale *= 2
    scale *= scale_for(curves(structures, scale).width, widest)
    return Presentation(structures, round(scale, 3))


def scale_for(width: float, widest: float) -> float:
    """Return the scale, at most 1, that suits curves of `width` to a network's `widest`."""
    return _BEST * widest / width if width > _TOO_WIDE * widest else 1.0


class _Curves(NamedTuple):
    length: float  # of the centre lines, for each pixel of the picture itself
    width: float  # of the wide curves, in pixels of the picture as it is shown


def _curves_in(
    run: Run, picture: Image.Image, presentation: Presentation, finer: int = 1
) -> _Curves:
    """Measure the curves that the network finds, where it samples a scale so many times `finer`."""
    pieces = _samples(picture, finer * presentation.scale, finer)
    probabilities = presentation.run(run, pieces).softmax(dim=1)[:, 1].cpu().numpy()
    widths = np.concatenate([_widths_along(piece) for piece in probabilities])
    width = float(np.percentile(widths, _WIDE)) if len(widths) else 0.0
    return _Curves(len(widths) * presentation.scale / probabilities.size, width)


def _widths_along(probabilities: np.ndarray) -> np.ndarray:
    """Return the width at each pixel of the sure curves' centre lines."""
    centres = np.argwhere(skeletonize(probabilities > _SURE))
    is_curve = probabilities > 0.5
    shore = np.argwhere(ndimage.binary_dilation(is_curve) & ~is_curve)
    if not (len(centres) and len(shore)):
        return np.empty(0)
    distances, _ = KDTree(shore).query(centres)
    return 2 * distances


def _samples(picture: Image.Image, scale: float, reduction: int) -> np.ndarray:
    """Return the picture at this `scale`, or up to nine pieces from all over a large one.

    They are uint8 (B, h, w, 3). Pieces are also shrunk by the factor `reduction`.
    """
    if max(picture.size) * scale <= _LARGEST_WHOLE:
        whole = Presentation(scale=scale).scaled(picture)
        width, height = (side + -side % _CELL for side in whole.size)
        return tile_of(whole, 0, 0, width, height)[None]
    spans = []
    for length in picture.size:
        count = 3 if length * scale > _LARGEST_WHOLE else 1
        side = _SAMPLE if count > 1 else max(_CELL, int(length * scale) // _CELL * _CELL)
        covered = min(side / scale, length)
        starts = [(k + 0.5) * length / count - covered / 2 for k in range(count)]
        spans.append([(side // reduction, max(x, 0), min(x + covered, length)) for x in starts])
    pieces = []
    for (width, left, right), (height, top, bottom) in product(*spans):
        box = round(left), round(top), round(right), round(bottom)
        pieces.append(np.asarray(picture.resize((width, height), box=box, reducing_gap=2)))
    return np.stack(pieces)
