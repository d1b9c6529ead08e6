"""The field of view of a photograph: what a lens or a scanner shows within a dark surround."""

import math

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.morphology import convex_hull_image

GREY = (0.15, 0.75, 0.1)
"""The grey in which curves are looked for. Blood is darkest in green, which has the most pixels."""
_GRID = 256
_DARK = 0.55
"""A surround has under this share of the field's brightness."""
_LEAST_FIELD = 0.25


def field_of(picture: Image.Image) -> np.ndarray | None:
    """Find the bright, convex part of a photograph that lies within a dark surround.

    Args:
        picture: In RGB.

    Returns:
        Booleans (H, W), true within the field; or None if the picture has no such surround. That
        must take in all four corners, and half of the border.
    """
    small = picture.reduce(math.ceil(min(picture.size) / _GRID))
    if min(small.size) < 64:
        return None
    brightest = np.maximum.reduce([np.asarray(band) for band in small.split()])
    levels = ndimage.median_filter(ndimage.median_filter(brightest, (1, 5)), (5, 1))
    is_bright = levels > threshold_otsu(levels.clip(max=np.percentile(levels, 90)))
    if not is_bright.any():
        return None
    brightness = np.median(levels[is_bright])
    parts, _ = ndimage.label(ndimage.grey_opening(levels, 5) > _DARK * brightness)
    sizes = np.bincount(parts.ravel())
    sizes[0] = 0
    if sizes.max() < _LEAST_FIELD * parts.size:
        return None
    field = convex_hull_image(parts == sizes.argmax())
    corners = field[[0, 0, -1, -1], [0, -1, 0, -1]]
    is_frame = ~np.pad(np.ones(np.subtract(field.shape, 6), bool), 3)
    surround = levels[is_frame & ~field]
    if corners.any() or len(surround) < is_frame.sum() / 2:
        return None
    if np.median(surround) > 0.9 * _DARK * brightness:
        return None
    # A field may fade towards its rim, so it grows for as long as it is above its surround.
    is_lit = levels > np.percentile(surround, 85) + 0.05 * brightness
    grown = ndimage.binary_fill_holes(ndimage.binary_propagation(field, mask=is_lit | field))
    field |= ndimage.grey_opening(grown, min(field.shape) // 8, mode="constant")  # but no thin leak
    return np.asarray(Image.fromarray(field).resize(picture.size, Image.Resampling.NEAREST))
