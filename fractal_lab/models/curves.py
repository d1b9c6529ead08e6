"""From a photograph to the curves that `measure_curves` takes, through a segmenter."""

from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

from fractal_lab.formats.pictures.pixels import Pixels
from fractal_lab.measure.curves.mending import mended
from fractal_lab.measure.field import GREY, field_of
from fractal_lab.models.segmenter import Segmenter


class FoundCurves(NamedTuple):
    """The curves of a photograph, before they are measured.

    Attributes:
        mask: Booleans (H, W), with gaps closed where the network's probabilities allow.
        depth: The photograph in grey (H, W), with the curves higher than their ground.
        field_of_view: Booleans (H, W), or None if the photograph has no dark surround.
        structures: Whether the curves are `dark` or `light`.
        doubt: Why the mask is not to be trusted, or nothing.
    """

    mask: np.ndarray
    depth: np.ndarray
    field_of_view: np.ndarray | None
    structures: str
    doubt: str


def find_curves(picture: Image.Image | np.ndarray, network: Segmenter) -> FoundCurves:
    """Find the vessels, cracks or roots of a photograph, as `describe` does.

    Args:
        picture: An image or an array, grey or in colour.
        network: A segmenter of two classes, such as `load_network("branches")`.

    Returns:
        The mask, and what `measure_curves` needs beside it.

    Examples:
        >>> found = fl.find_curves(photograph, fl.load_network("branches"))
        >>> fl.measure_curves(found.mask, found.depth, field_of_view=found.field_of_view)
    """
    return curves_in(network.reader().convert(Pixels.of(picture)), network)


def curves_in(picture: Image.Image, network: Segmenter) -> FoundCurves:
    """Return what `find_curves` gives for an RGB `picture` whose levels suit the `network`."""
    presentation, probabilities = network.seen_in(picture)
    mask = mended(probabilities[1])
    # A network of the user's own does not say on which side of the ground its object is.
    structures = presentation.structures if network.hparams["widest"] else None
    return curves_of(picture, mask, structures)._replace(doubt=presentation.doubt)


def curves_of(picture: Image.Image, mask: np.ndarray, structures: str | None = None) -> FoundCurves:
    """Return the curves that a `mask` (H, W) marks in an RGB `picture`.

    Unless `structures` says whether they are dark or light, they are compared with their borders.
    """
    grey = np.asarray(picture.convert("L", (*GREY, 0)), np.float32)
    is_light = structures == "light"
    if structures is None and 0 < mask.mean() < 1:
        is_light = grey[mask].mean() > grey[ndimage.binary_dilation(mask, iterations=4)].mean()
    depth, structures = (grey, "light") if is_light else (-grey, "dark")
    return FoundCurves(mask, depth, field_of(picture), structures, "")
