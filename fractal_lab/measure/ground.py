"""Telling a shape from its ground. Planes are float32 (H, W, C), with 1 as full scale."""

import numpy as np
from PIL import ImageColor
from scipy import ndimage

from fractal_lab.errors import InputError, suggestion

FOREGROUNDS = ("auto", "light", "dark", "alpha")
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
_CLEAR = 0.02
_MANY_HOLES = 20
_BAND = 0.02
"""Share of the side, along each edge, that shows the ground."""
_MOST_GRAIN = 0.04
"""A ground, even that of a poor scan, is smoother than this."""


def check_foreground(foreground: object) -> None:
    """Refuse a `foreground` that is neither one of `FOREGROUNDS` nor a colour."""
    if foreground not in FOREGROUNDS:
        _ink(foreground)


def opaque(planes: np.ndarray, foreground: str) -> np.ndarray:
    """Remove a picture's transparency.

    Args:
        planes: Shape (H, W, C). With 2 or 4 channels, the last is alpha.
        foreground: One of `FOREGROUNDS`, or the shape's colour.

    Returns:
        The alpha plane alone if that draws the shape, and otherwise the colours on their ground.

    Raises:
        InputError: If the foreground is `alpha` and there is no such plane.
    """
    if planes.shape[2] not in (2, 4):
        if foreground == "alpha":
            raise InputError("It has no transparency, so foreground=alpha cannot apply.")
        return planes
    colour = planes[:, :, :-1]
    alpha = planes[:, :, -1:]
    if is_drawn_by_alpha(planes, foreground):
        return alpha
    return colour * alpha + (1 - alpha) * _backing(colour, alpha, foreground)


def is_drawn_by_alpha(planes: np.ndarray, foreground: str) -> bool:
    """Return whether the shape is read from the transparency of `planes`, for this `foreground`."""
    if planes.shape[2] not in (2, 4) or foreground not in ("alpha", "auto"):
        return False
    return foreground == "alpha" or _is_cut_out(planes[:, :, :-1], planes[:, :, -1:])


def coverage_of(planes: np.ndarray, foreground: str, noise: float = 0.0) -> np.ndarray:
    """Measure how much of each pixel belongs to the shape.

    Args:
        planes: The picture, of shape (H, W, C).
        foreground: One of `FOREGROUNDS`, or the shape's colour.
        noise: The noise of lossy compression. Coverage below this share of the peak is dropped.

    Returns:
        Float32 (H, W): 0 on the ground, and up to 1 on the shape.
    """
    flat = opaque(planes, foreground)
    if is_drawn_by_alpha(planes, foreground):
        return _contrast(flat, flat.min(axis=(0, 1)))
    if foreground == "auto":
        flat = _evenly_lit(_unframed(flat))
        ground = ground_of(flat)
        if noise:
            flat, ground = _sharpest(flat, ground)
    else:
        flat, ground = _towards(flat, foreground)
    coverage = _contrast(flat, ground)
    coverage[coverage < noise * coverage.max()] = 0  # ringing is no shape
    return coverage


def distance_from(planes: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """Return how far (H, W) `planes` are from a `colour` (C,), in the farthest channel."""
    distance = np.abs(planes[:, :, 0] - colour[0])
    for channel in range(1, planes.shape[2]):  # NumPy reduces a short last axis slowly
        np.maximum(distance, np.abs(planes[:, :, channel] - colour[channel]), out=distance)
    return distance


def _ink(foreground: object) -> np.ndarray:
    """Return the colour (3,) that a `foreground` names, or refuse it."""
    try:
        return np.array(ImageColor.getrgb(str(foreground))[:3], np.float32) / 255
    except ValueError:
        hint = suggestion(str(foreground), FOREGROUNDS)
        raise InputError(
            f"foreground cannot be {foreground!r}. {hint} Or give a colour, as green or #228b22."
        ) from None


def _border(planes: np.ndarray) -> np.ndarray:
    """Return the pixels along the four edges, one after another."""
    return np.concatenate([planes[0], planes[-1], planes[:, 0], planes[:, -1]])


def _ring(planes: np.ndarray, inset: int) -> np.ndarray:
    """Return the pixels that lie `inset` pixels within the border."""
    height, width, _ = planes.shape
    return _border(planes[inset : height - inset, inset : width - inset])


def _card(colour: np.ndarray, alpha: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the colours of the mostly opaque rows and columns, and which of them are opaque."""
    solid = alpha[:, :, 0] >= 0.9 * alpha.max()
    per_row = solid.sum(axis=1)
    per_column = solid.sum(axis=0)
    card = np.ix_(per_row > per_row.max() / 2, per_column > per_column.max() / 2)
    return colour[card], solid[card]


def _is_cut_out(colour: np.ndarray, alpha: np.ndarray) -> bool:
    """Return whether transparency draws the shape, and not just what surrounds a card or plot."""
    colour, solid = _card(colour, alpha)
    is_card = solid.mean() > 0.98 and np.ptp(colour[solid], axis=0).max() > 0.02
    return bool(alpha.min() < _CLEAR and not is_card)


def _backing(colour: np.ndarray, alpha: np.ndarray, foreground: str) -> np.ndarray | float:
    """Return the colour to show through transparent pixels, so that they count as ground."""
    if foreground == "auto":
        card, _ = _card(colour, alpha)
        return ground_of(card)
    if foreground == "light":
        return 0.0
    is_dark = foreground == "dark" or _ink(foreground).mean() < 0.5
    return 1.0 if is_dark else 0.0


def _unframed(planes: np.ndarray) -> np.ndarray:
    """Erase a thin line around the picture, if a plain margin lies inside that line."""
    band = max(3, min(planes.shape[:2]) // 50)
    if min(planes.shape[:2]) < 8 * band:
        return planes
    rings = [_ring(planes, inset) for inset in range(2 * band)]
    margin = np.median(rings[-1], axis=0)
    gaps = np.array([np.abs(ring - margin).max(axis=1).mean() for ring in rings])
    if gaps[0] < 0.1 or gaps[band:].max() > 0.01 or np.ptp(rings[0], axis=0).max() > 0.1:
        return planes
    inner = planes[band:-band, band:-band]
    cleared = np.full_like(planes, margin)
    cleared[band:-band, band:-band] = inner
    return cleared if np.abs(inner - margin).max() > 0.1 else planes


def _evenly_lit(planes: np.ndarray) -> np.ndarray:
    """Remove the slope of the ground, as in a scan or a photograph, if the border shows one."""
    rim = _border(planes)
    level = np.median(rim, axis=0)
    spread = np.median(np.abs(rim - level).max(axis=1))
    if spread < 0.004:
        return planes
    evened = planes - smooth_ground(planes)
    if np.median(np.abs(_border(evened)).max(axis=1)) > min(0.6 * spread, _MOST_GRAIN):
        return planes  # the border is shape, not ground
    evened += level
    return evened if np.ptp(evened, axis=(0, 1)).max() > 0.02 else planes


def smooth_ground(planes: np.ndarray) -> np.ndarray:
    """Return a quadratic surface (H, W, C) through the border of `planes`, ignoring outliers."""
    height, width, channels = planes.shape
    x, y = np.meshgrid(*(np.linspace(-1, 1, n, dtype=np.float32) for n in (width, height)))
    terms = np.stack([np.ones_like(x), x, y, x * y, x * x, y * y], axis=2)
    band = np.maximum(np.abs(x), np.abs(y)) > 1 - 4 * _BAND
    every = 1 + int(band.sum()) // 4000
    known = terms[band][::every]
    seen = planes[band][::every]
    weights = np.zeros((6, channels))
    stiffness = np.diag([0, 1, 1, 1, 4, 4]) * 0.001 * len(seen)
    weights[0] = np.median(seen, axis=0)
    for _ in range(5):  # each time without what fits worst, which may be the shape
        residuals = np.linalg.norm(known @ weights - seen, axis=1)
        kept = residuals <= 2.5 * np.quantile(residuals, 0.4) + 1e-4
        normal = known[kept].T @ known[kept] + stiffness
        weights = np.linalg.solve(normal, known[kept].T @ seen[kept])
    return terms @ weights.astype(np.float32)


def ground_of(planes: np.ndarray) -> np.ndarray:
    """Estimate the colour of the ground.

    Args:
        planes: An opaque picture, of shape (H, W, C).

    Returns:
        The colour (C,) of the border. If that is only a lace around wide holes, as in a cropped
        carpet, it is the colour of the holes.
    """
    # Of a band, since a grid line or a window's edge may run along the border itself.
    insets = np.linspace(0, _BAND * min(planes.shape[:2]), 5).astype(int)
    rings = [_ring(planes, inset) for inset in insets]
    ground = np.median(np.concatenate(rings), axis=0)
    distance = distance_from(planes, ground)
    other = distance > distance.max() / 2
    reach = max(3, min(other.shape) // 30)
    # The filters mirror at the edge, so a margin counts double.
    if ndimage.minimum_filter(~other, reach).any():
        return ground
    holes = ndimage.minimum_filter(other, 2 * reach)
    if holes.any() and ndimage.label(other)[1] >= _MANY_HOLES:
        return np.median(planes[holes], axis=0)
    return ground


def _sharpest(planes: np.ndarray, ground: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Reduce both to brightness, if that shows the whole shape: lossy formats smear colour."""
    if planes.shape[2] == 1:
        return planes, ground
    distance = distance_from(planes, ground)
    strong = distance >= distance.max() / 2
    luma = (planes @ _LUMA)[:, :, None]
    level = ground[None] @ _LUMA
    shown = np.abs(luma[strong][:, 0] - level) > 0.25 * distance[strong]
    return (luma, level) if shown.mean() > 0.95 else (planes, ground)


def _towards(planes: np.ndarray, foreground: str) -> tuple[np.ndarray, np.ndarray]:
    """Return one plane that rises towards the named shape, and the level of the ground in it."""
    if foreground in ("light", "dark"):
        level = planes.mean(axis=2) if foreground == "light" else 1 - planes.mean(axis=2)
    else:
        level = _share_of(_ink(foreground), planes)
    # The lowest level may be noise, or a speck of another colour; the border's is then nearer.
    ground = np.median(_border(level))
    low = level.min()
    high = level.max()
    if ground >= (low + high) / 2:
        ground = low
    return np.maximum(level, ground)[:, :, None], np.full(1, ground, np.float32)


def _share_of(named: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """Return how much (H, W) of the picture's ink nearest to `named` is mixed into the ground."""
    gaps = distance_from(planes, named)
    is_far = gaps >= (gaps.min() + gaps.max()) / 2
    rim = _border(planes)[_border(is_far)]
    ground = np.median(rim if len(rim) else planes[is_far], axis=0)
    ink = np.median(planes[gaps <= gaps.min() + 0.05 * np.ptp(gaps)], axis=0)
    axis = ink - ground
    from_ground = planes - ground
    along = from_ground @ axis / (np.linalg.norm(axis) + np.float32(1e-9))
    aside = np.square(from_ground).sum(axis=2) - along**2
    along[(along < 0) | (aside > (0.02 + 0.2 * along) ** 2)] = 0  # another ink
    return along / (along.max() or 1)


def _contrast(planes: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """Return how far each pixel is from the `ground`, less the ground's own noise, from 0 to 1."""
    distance = distance_from(planes, ground)
    grain = np.median(_border(distance))
    if grain < min(2 * _MOST_GRAIN, 0.16 * distance.max()):  # or the border is shape, not noise
        distance -= 5 * grain
    peak = distance.max()
    if peak < 1e-6:
        return np.zeros_like(distance)
    # Black or white is the ink of a drawn fractal, whose sparse parts may never reach it.
    grey = planes.shape[2] == 1 or not (planes[:, :, 1:] != planes[:, :, :1]).any()
    extreme = min(ground[0], 1 - ground[0]) < 1e-6
    full = 1.0 if grey and extreme and peak > 0.1 else peak
    return np.clip(distance / full, 0, 1).astype(np.float32)
