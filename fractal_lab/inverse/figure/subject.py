"""The subject of a photograph: the main thing that stands out from its ground.

No one cue serves a green frond with a shadow, a bare tree and a flash of lightning. So each of a
few cues gives a mask, and the mask whose outline follows the picture's edges best is taken.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageColor
from scipy import ndimage
from skimage.filters import threshold_otsu

from fractal_lab.measure.ground import smooth_ground


@dataclass(frozen=True)
class Tuning:
    """What counts as the subject of a photograph.

    Attributes:
        sides: Pixels: the longer side at which cues are compared, and that of the final mask.
        thin: Share of the side. What is narrower can stand out from a ground of any colours.
        chroma: The weight of a difference in colour against one in lightness, which shadows have
            too.
        faintest: On a clean ground, the threshold may fall to this share of Otsu's.
        gap: Share of the side. Pieces this near to each other are one object.
        areas: The least and the most of the picture that a subject takes.
        distinct: The edges on its outline must be this many times as strong as those of its
            surroundings.
        least_edge: An edge's strength, of full scale in a pixel, that is added to that of the
            surroundings, as no ground is ever smoother.
        least_grain: The ground's roughness, in the same unit, beyond which a channel counts less,
            in proportion.
        scene: A mask on more of the border than this is a whole scene, unless it has this rating.
        label_areas: The least and the most of the picture that a label or a ruler takes.
        rectangular: The share of its smallest box that a label or a ruler fills.
    """

    sides: tuple[int, int] = (400, 1000)
    thin: float = 0.07
    chroma: float = 2.0
    faintest: float = 0.4
    gap: float = 0.008
    areas: tuple[float, float] = (0.002, 0.7)
    distinct: float = 2.2
    least_edge: float = 0.012
    least_grain: float = 0.004
    scene: tuple[float, float] = (0.07, 4.0)
    label_areas: tuple[float, float] = (0.003, 0.15)
    rectangular: float = 0.88


TUNING = Tuning()
_OPPONENTS = np.array([[1, 1, 1], [-1, 2, -1], [1, 0, -1]], np.float32).T / [3, 4, 2]


class Subject(NamedTuple):
    """The main thing in a photograph, at a size that need not be the photograph's.

    Attributes:
        mask: Booleans (H, W), true on the subject.
        levels: Shape (H, W), from 0 on the ground to 1 on the subject.
        found: False if nothing stands out well, so that the mask is only the best there is.
    """

    mask: np.ndarray
    levels: np.ndarray
    found: bool


def find_subject(planes: np.ndarray, foreground: str = "auto") -> Subject:
    """Find the main thing that stands out from the ground of a photograph.

    Args:
        planes: The opaque picture, shape (H, W, 1 or 3).
        foreground: What the subject is: `auto`, `light`, `dark` or a colour.

    Returns:
        The subject by the cue whose outline follows the picture's edges best.
    """
    small, large = (scaled(planes, side) for side in TUNING.sides)
    usable = ~_labels_and_rulers(small)
    edges = _edges(_opponents(small)) * usable
    ratings = []
    for name, cue in _cues(small, foreground):
        mask, _ = _mask(cue * usable)
        ratings.append((*_rating(mask, edges), name))
    _, found, best = max(ratings)

    height, width, _ = large.shape
    usable = scaled(usable[:, :, None].astype(np.float32), width, height)[:, :, 0] > 0.5
    _, cue = next(_cues(large, foreground, only=(best,)))
    mask, levels = _mask(cue * usable)
    return Subject(mask, levels, found and bool(mask.any()))


def scaled(planes: np.ndarray, side: int, height: int | None = None) -> np.ndarray:
    """Resize a picture, by averaging where it shrinks.

    Args:
        planes: Float32 (H, W, C).
        side: The most pixels of the longer side. With a `height`, it is the exact width.
        height: The exact height, or None to keep the proportions.

    Returns:
        Float32 planes of the new size.
    """
    if height:
        width = side
    else:
        factor = min(1, side / max(planes.shape[:2]))
        height, width = (max(2, round(factor * length)) for length in planes.shape[:2])
    how = Image.Resampling.BOX if width < planes.shape[1] else Image.Resampling.BILINEAR
    images = (Image.fromarray(np.ascontiguousarray(plane)) for plane in np.moveaxis(planes, 2, 0))
    return np.dstack([np.asarray(image.resize((width, height), how)) for image in images])


def _opponents(planes: np.ndarray) -> np.ndarray:
    """Return colours (H, W, 3) as lightness, green against purple, and red against blue."""
    weights = _OPPONENTS * [1, TUNING.chroma, TUNING.chroma / 2]
    return np.broadcast_to(planes, (*planes.shape[:2], 3)) @ weights.astype(np.float32)


def _edges(colours: np.ndarray) -> np.ndarray:
    """Return the colours' steepness (H, W). Those in which the ground varies count less."""
    steps = np.stack(np.gradient(colours, axis=(0, 1)))
    rim = np.concatenate([steps[:, [2, -3]].reshape(-1, 3), steps[:, :, [2, -3]].reshape(-1, 3)])
    grain = np.maximum(np.median(np.abs(rim), axis=0) / TUNING.least_grain, 1)
    return np.sqrt(np.square(steps / grain).sum(axis=(0, 3)))


def _labels_and_rulers(planes: np.ndarray) -> np.ndarray:
    """Return booleans (H, W): the rectangles that stand out, at any angle, but no whole sheet."""
    found = np.zeros(planes.shape[:2], bool)
    turns = np.exp(1j * np.radians(np.arange(90)))
    for _, cue in _cues(planes, "auto", ("light", "dark", "tinted")):
        labels, _ = ndimage.label(ndimage.binary_fill_holes(cue > threshold_otsu(cue, 128)))
        areas = np.bincount(labels.ravel())[1:] / labels.size
        for k in np.flatnonzero((areas > TUNING.label_areas[0]) & (areas < TUNING.label_areas[1])):
            part = labels == k + 1
            rim = np.outer(np.argwhere(part & ~ndimage.minimum_filter(part, 3)) @ [1j, 1], turns)
            box = ((np.ptp(rim.real, axis=0) + 1) * (np.ptp(rim.imag, axis=0) + 1)).min()
            if part.sum() > TUNING.rectangular * box:
                found |= part
    return ndimage.maximum_filter(found, 7)


def _cues(
    planes: np.ndarray, foreground: str, only: tuple[str, ...] = ()
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield named planes (H, W) that may be high on the subject and near 0 on the ground."""
    colours = _opponents(planes)
    ground = smooth_ground(colours)
    light, green, red = np.moveaxis(colours - ground, 2, 0)
    window = 2 * round(TUNING.thin * max(light.shape) / 2) + 1
    # A shadow scales all channels alike, so what is left across the ground's colour is none.
    shade = (colours[:, :, :1] + 0.02) / (ground[:, :, :1].clip(0) + 0.02)
    tint = colours[:, :, 1:] - np.minimum(shade, 1) * ground[:, :, 1:]
    cues = {
        "light": lambda: light,
        "light and thin": lambda: ndimage.white_tophat(colours[:, :, 0], window),
        "dark": lambda: -light,
        "dark and thin": lambda: ndimage.black_tophat(colours[:, :, 0], window),
        "green": lambda: green,
        "tinted": lambda: np.hypot(tint[:, :, 0], tint[:, :, 1]),
        "other": lambda: np.sqrt(light**2 + green**2 + red**2),
    }
    if foreground in ("light", "dark"):
        cues = {name: cue for name, cue in cues.items() if name.startswith(foreground)}
    elif foreground != "auto":
        named = _opponents(np.array([[ImageColor.getrgb(foreground)[:3]]], np.float32) / 255)
        way = (named - np.median(ground, axis=(0, 1)))[0, 0]
        hue = np.r_[0, way[1:]].astype(np.float32)
        cues = {"ink": lambda: (colours - ground) @ way, "hue": lambda: (colours - ground) @ hue}
    return ((name, cue().clip(0)) for name, cue in cues.items() if name in (only or cues))


def _mask(cue: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mask of the main object in a `cue`, and the cue's levels on it."""
    otsu = threshold_otsu(cue, 128)
    sure = cue > otsu
    if sure.all() or not sure.any():
        return np.zeros_like(sure), np.zeros_like(cue)
    far = ~ndimage.maximum_filter(sure, 2 + max(cue.shape) // 40)
    noise = np.quantile(cue[far][::7], 0.99) if far.any() else otsu
    lit = cue > np.clip(2 * noise, TUNING.faintest * otsu, otsu)
    reach = 1 + 2 * round(TUNING.gap * max(cue.shape) / 2)
    labels, count = ndimage.label(ndimage.maximum_filter(lit, reach))
    # By its outline more than by its area, or a stone would win over a twig.
    outline = sure & ~ndimage.minimum_filter(sure, 3)
    areas, lengths = (np.bincount(labels[each], minlength=count + 1) for each in (sure, outline))
    main = labels == np.argmax(lengths * np.sqrt(areas))
    mask = lit & main
    full = np.quantile(cue[sure & main], 0.7)
    return mask, np.minimum(cue / full, 1) * mask


def _rating(mask: np.ndarray, edges: np.ndarray) -> tuple[float, bool]:
    """Return how well a mask's outline follows the `edges`, and whether it is a subject."""
    filled = ndimage.binary_closing(np.pad(mask, 1, "edge"))[1:-1, 1:-1] | mask
    outline = ndimage.maximum_filter(filled, 3) & ~ndimage.minimum_filter(filled, 3)
    near = ndimage.maximum_filter(mask, 5)
    around = ndimage.maximum_filter(mask, 41) & ~near
    if not (outline.any() and around.any()):
        return 0.0, False
    strength = edges[outline].mean()
    clutter = edges[around].mean() + TUNING.least_edge
    border = np.r_[mask[0], mask[-1], mask[:, 0], mask[:, -1]].mean()
    # The share of the picture's strong edges that the mask holds, so that no fragment wins.
    held = np.square(edges[near]).sum() / (np.square(edges).sum() + 1e-12)
    fits = TUNING.areas[0] < mask.mean() < TUNING.areas[1]
    score = strength / clutter * held * (1 - border) ** 2 * (1 if fits else 0.01)
    apart = border < TUNING.scene[0] or score > TUNING.scene[1]
    return float(score), bool(fits and apart and strength > TUNING.distinct * clutter)
