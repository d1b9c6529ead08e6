"""A data set's picture files as 8-bit colour: deep grey on one scale, and damaged files."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from PIL import Image

from fractal_lab.data.folders import spread
from fractal_lab.errors import InputError, check_range
from fractal_lab.formats.atomic import PathLike
from fractal_lab.formats.picture import is_deep, open_picture, rgb, salvage_picture
from fractal_lab.progress import progress
from fractal_lab.terminal import remark

Levels = Sequence[float] | str | None
"""The grey levels of black and white in pictures of more than 8 bits.

None is the whole range of 16 bits, or 0 to 1 for floats. `each` stretches every picture to its own
brightest, as the networks of version 1 checkpoints were trained.
"""

_SURVEYED = 1000


def levels_of(paths: Sequence[PathLike], given: Levels) -> Levels:
    """The `given` levels; for `auto`, the fewest bits that hold a sample of the pictures."""
    if given != "auto":
        if given is not None and given != "each":
            check_range("levels", given, -1e30, 1e30)
            if given[0] == given[1]:
                raise InputError(f"levels needs a black and a white that differ, not {given}.")
        return given
    low, high, whole = math.inf, -math.inf, True
    with progress("Reading the grey levels") as report:
        for number, path in enumerate(sample := spread(paths, _SURVEYED)):
            report(number / len(sample), "")
            if is_deep(path):
                values = np.nan_to_num(np.asarray(tolerantly(path)), posinf=0, neginf=0)
                low, high = min(low, float(values.min())), max(high, float(values.max()))
                whole &= values.dtype.kind != "f"
    if low > high:
        return None
    white = _power_above(high + 1) - 1 if whole else _power_above(high)
    return [-_power_above(-low) if low < 0 else 0.0, max(white, 255.0) if whole else white]


def _power_above(value: float) -> float:
    return 2.0 ** math.ceil(math.log2(value)) if value > 0 else 1.0


def in_colour(image: Image.Image, levels: Levels) -> Image.Image:
    """As `rgb`, with deep grey on the scale of `levels`."""
    if not image.mode.startswith(("I", "F")) or isinstance(levels, str):
        return rgb(image)
    black, white = levels or (0, 1 if image.mode == "F" else 65535)
    shares = (np.nan_to_num(np.asarray(image, float), nan=black) - black) / (white - black)
    if shares.min() < 0 or shares.max() > 1:
        warn_once(
            f"Some pictures go beyond the grey levels {black:g} to {white:g}, and are clipped. "
            "Train with data.levels=[black,white] for a wider range."
        )
    return Image.fromarray(np.round(255 * shares.clip(0, 1)).astype(np.uint8)).convert("RGB")


def tolerantly(path: PathLike) -> Image.Image:
    """What can be read of a picture, with a warning if it is not all.

    One bad file among a million must not end a run, and a blank stand-in can only lower a score.
    """
    try:
        return open_picture(path)
    except InputError as error:
        try:
            picture, cure = salvage_picture(path), "What can be read of it is used."
        except InputError:
            picture, cure = Image.new("L", (32, 32), 128), "A blank picture stands in for it."
        warn_once(f"{error} {cure}")
        return picture


@cache
def warn_once(message: str) -> None:
    """Print a warning, the first time that this process meets it."""
    remark(f"warning: {message}")
