"""Whether a picture is a photograph, and its subject with its colours."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractal_lab.errors import InputError
from fractal_lab.inverse.figure.boxes import Box, Crop, cropped
from fractal_lab.inverse.figure.lines import plot_areas
from fractal_lab.inverse.figure.readings import Reading
from fractal_lab.inverse.figure.subject import Subject, find_subject, scaled
from fractal_lab.measure.ground import distance_from, ground_of, is_drawn_by_alpha, opaque
from fractal_lab.measure.shape import Picture, Source, read_picture
from fractal_lab.systems.texture import Texture


@dataclass(frozen=True)
class Tuning:
    """What tells a photograph from a drawing.

    Attributes:
        side: Pixels at which a picture is judged.
        flat: The share of a drawing that one flat colour takes, at least, and that three take
            together.
        near: Levels within which a pixel has a flat colour, and beyond which it is no ringing of
            JPEG.
        solid: Shares of the rest that are solid, from which a photograph is possible, and likely.
        varied: Levels by which its colours differ at one lightness; a drawing's ink only thins out.
        grainy: The share of its flat colours that is uneven close up, from which they were
            photographed.
        drawn_colours: A picture with no more colours than this was drawn.
        ringing: Pixels across which JPEG makes a drawn ground uneven around a mark.
        texture: Pixels a side of the colours that a code keeps.
    """

    side: int = 800
    flat: tuple[float, float] = (0.06, 0.4)
    near: tuple[int, int] = (5, 16)
    solid: tuple[float, float] = (0.15, 0.35)
    varied: float = 6.0
    grainy: float = 0.5
    drawn_colours: int = 16
    ringing: int = 17
    texture: int = 128


TUNING = Tuning()


class _Looks(NamedTuple):
    solidity: float  # the share of what is not flat that is solid and varied, as no drawn marks are
    grain: float  # the share of what is flat that is uneven close up, as no drawn ground is


class Photograph:
    """A picture, read as if it were a photograph. Each result is computed on first use.

    Args:
        picture: What `read_picture` returned.
        foreground: What the subject is: `auto`, `light`, `dark` or a colour.
        crop: The part of the picture that holds the subject, or None for all of it.
        mask: A picture of the same proportions that is white, or opaque, on the subject. Without
            one, the subject is searched for.

    Attributes:
        page: The pixels that `crop` leaves.
    """

    def __init__(
        self, picture: Picture, foreground: str, crop: Crop | None, mask: Source | None = None
    ) -> None:
        self._planes = picture.planes
        self._foreground = foreground
        height, width = picture.planes.shape[:2]
        self.page = Box(0, 0, height, width) if crop is None else cropped(crop, height, width)
        self._given = None if mask is None else _read_mask(mask, width, height, self.page)

    @cached_property
    def colours(self) -> np.ndarray:
        """The picture as float32 (H, W, 3), on white where it is transparent."""
        planes = self._planes
        if planes.shape[2] in (2, 4):
            planes = 1 + planes[:, :, -1:] * (planes[:, :, :-1] - 1)
        return np.broadcast_to(planes.clip(0, 1), (*planes.shape[:2], 3))

    @property
    def is_certain(self) -> bool:
        """Whether the picture is surely a photograph, and need not be read as a drawing."""
        return self._given is not None or self._looks.grain > TUNING.grainy

    @property
    def is_likely(self) -> bool:
        """Whether the picture is best taken for a photograph from the start."""
        return self.is_certain or self._looks.solidity > TUNING.solid[1]

    @property
    def is_possible(self) -> bool:
        """Whether it is best taken for a photograph once no code has been found that draws it."""
        return self._looks.solidity > TUNING.solid[0]

    @property
    def side(self) -> str:
        """Whether the user has said that the subject is `light` or `dark`, or else `auto`."""
        return self._foreground if self._foreground in ("light", "dark") else "auto"

    @property
    def has_subject(self) -> bool:
        """Whether a subject was given, or stands out well from the ground."""
        return self._subject.found

    @cached_property
    def silhouette(self) -> Reading:
        """The reading in which all of the subject is fully covered."""
        return self._placed(self._subject.mask)

    @cached_property
    def shaded(self) -> Reading:
        """The reading of the subject in its own grey levels, in case it is a drawn fractal."""
        return self._placed(self._subject.levels)

    def texture(self, shape: np.ndarray) -> Texture:
        """Collect the photograph's colours on a shape, for a code to be painted with.

        Args:
            shape: Coverage (H, W), as large as the picture.

        Returns:
            The colours, spread beyond the shape's outline and placed in the picture's frame, with
            the median colour of the ground.
        """
        box = Box.around(shape > 0)
        lit = shape >= 0.5 * shape.max()
        side = max(box.height, box.width)
        count = TUNING.texture
        height, width = shape.shape
        # The outline's own pixels are partly ground.
        inner = ndimage.minimum_filter(lit, 3 + side // 300)
        weights = (0.02 * lit + inner)[box.slices][:, :, None]
        square = np.zeros((side, side, 4), np.float32)
        square[: box.height, : box.width] = np.dstack([self.colours[box.slices] * weights, weights])
        small = scaled(square, count, count)
        is_empty = small[:, :, 3] < 1e-3
        nearest = ndimage.distance_transform_edt(
            is_empty, return_distances=False, return_indices=True
        )
        small = small[tuple(nearest)]
        pixels = np.round(255 * small[:, :, :3] / small[:, :, 3:].clip(1e-6)).clip(0, 255)
        bare = self.colours[self.page.slices][::4, ::4][shape[self.page.slices][::4, ::4] == 0]
        red, green, blue = np.round(255 * np.median(bare, axis=0)) if len(bare) else np.zeros(3)
        left = 2 * box.left - width
        top = height - 2 * box.top
        unit = max(height, width)
        place = (left / unit, top / unit, 2 * side / unit)
        return Texture(pixels.astype(np.uint8), place, (int(red), int(green), int(blue)))

    @cached_property
    def _looks(self) -> _Looks:
        if self._planes.shape[2] == 1 and np.mean(self._planes == self._planes[0, 0]) > 0.5:
            return _Looks(0.0, 0.0)  # the commonest kind of drawing, without the work
        sample = self.colours[self.page.slices][::5, ::5].reshape(-1, 3) @ (1e4, 1e2, 1)
        if len(np.unique(sample)) <= TUNING.drawn_colours:  # a lace that fine looks like grain
            return _Looks(0.0, 0.0)
        return _looks_of(scaled(self.colours[self.page.slices], TUNING.side))

    @cached_property
    def _subject(self) -> Subject:
        planes = self._planes[self.page.slices]
        if self._given is not None:
            return Subject(self._given >= 0.5, self._given, True)
        if is_drawn_by_alpha(planes, self._foreground):
            alpha = planes[:, :, -1] / planes[:, :, -1].max()
            return Subject(alpha >= 0.5, alpha, True)
        subject = find_subject(opaque(planes, self._foreground), self._foreground)
        if subject.mask.any():
            return subject
        everything = np.ones(subject.mask.shape, np.float32)
        return Subject(everything > 0, everything, False)

    def _placed(self, levels: np.ndarray) -> Reading:
        """Return the reading of the whole picture that has these `levels` on its page."""
        coverage = np.zeros(self._planes.shape[:2], np.float32)
        page = self.page
        own = scaled(levels[:, :, None].astype(np.float32), page.width, page.height)[:, :, 0]
        coverage[page.slices] = own >= 0.5 * own.max() if levels.dtype == bool else own
        return Reading.plain(coverage)


def _looks_of(planes: np.ndarray) -> _Looks:
    """Measure the two signs of a photograph in `planes` (H, W, 3)."""
    levels = np.round(255 * planes).astype(np.int32)
    gaps = _gaps_to_flat_colours(levels)
    rest = gaps > TUNING.near[0]
    if 1 - rest.mean() < TUNING.flat[1]:
        return _Looks(1.0, 1.0)
    light = levels.sum(axis=2).astype(np.int16)
    uneven = ndimage.maximum_filter(light, 5) - ndimage.minimum_filter(light, 5) > 4
    clear = ndimage.maximum_filter(gaps, TUNING.ringing) <= TUNING.near[1]
    grain = float(np.mean((uneven & clear)[~rest]))
    inner = levels[(ndimage.minimum_filter(gaps, 5) > TUNING.near[1]) & uneven]
    if len(inner) < 100:
        return _Looks(0.0, grain)
    bins = inner.sum(axis=1) // 24
    tints = inner - inner.mean(axis=1, keepdims=True)
    means = np.array([ndimage.mean(tint, bins, bins) for tint in tints.T]).T
    varied = np.square(tints - means).sum(axis=1).mean() > TUNING.varied**2
    if not varied or plot_areas(distance_from(planes, ground_of(planes))):
        return _Looks(0.0, grain)
    return _Looks(float(len(inner) / rest.sum()), grain)


def _gaps_to_flat_colours(levels: np.ndarray) -> np.ndarray:
    """Return each pixel's distance (H, W) from the nearest of up to three flat colours."""
    keys = (levels >> 2) @ [4096, 64, 1]
    gaps = np.full(levels.shape[:2], 255)
    for _ in range(3):
        rest = gaps > TUNING.near[0]
        if not rest.any():
            break
        commonest = levels[keys == np.bincount(keys[rest]).argmax()][0]
        narrowed = np.minimum(gaps, distance_from(levels, commonest))
        if np.mean(rest & (narrowed <= TUNING.near[0])) > TUNING.flat[0]:
            gaps = narrowed
    return gaps


def _read_mask(source: Source, width: int, height: int, page: Box) -> np.ndarray:
    """Return a mask's levels from 0 to 1, within the `page` of a picture of that size."""
    planes, _, name = read_picture(source)
    name = "The mask" if name == "The picture" else f"The mask {name}"
    if abs(np.log(planes.shape[1] * height / (planes.shape[0] * width))) > 0.02:
        raise InputError(f"{name} must have the picture's proportions, {width} to {height}.")
    if planes.shape[2] in (2, 4) and planes[:, :, -1].min() < 0.5:
        levels = planes[:, :, -1:]
    else:
        colour_planes = 3 if planes.shape[2] > 2 else 1
        levels = planes[:, :, :colour_planes].max(axis=2, keepdims=True)
    levels = scaled(levels, width, height)[:, :, 0]
    brightest = levels.max()
    if np.ptp(levels) == 0 or (levels[page.slices] / brightest).max() < 0.5:
        raise InputError(f"{name} marks no subject. It must be white on that, and black elsewhere.")
    levels = levels[page.slices] / brightest
    return levels * (levels > 0.2)
