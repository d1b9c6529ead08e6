"""A picture and the guesses at its shape."""

from functools import cached_property

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.figure.boxes import Crop
from fractal_lab.inverse.figure.photograph import Photograph
from fractal_lab.inverse.figure.readings import Reading, curved_edges, read
from fractal_lab.measure.ground import opaque
from fractal_lab.measure.shape import Picture, Source


class Observation:
    """All is worked out when it is first asked for. The arguments are those of `invert`.

    Attributes:
        photograph: The picture, read as one.
    """

    def __init__(
        self,
        picture: Picture,
        foreground: str = "auto",
        crop: Crop | None = None,
        mask: Source | None = None,
    ) -> None:
        self.photograph = Photograph(picture, foreground, crop, mask)
        self._picture, self._foreground, self._crop, self._mask = picture, foreground, crop, mask

    @cached_property
    def planes(self) -> np.ndarray:
        """Float32 (H, W, C): the picture without transparency."""
        return opaque(self._picture.planes, self._foreground)

    @property
    def is_masked(self) -> bool:
        return self._mask is not None

    @cached_property
    def readings(self) -> list[Reading]:
        """The picture taken for a drawing, the likeliest reading first."""
        if self._mask is not None:
            return [self.photograph.shaded]
        return read(self._picture, self._foreground, self._crop)

    @cached_property
    def guesses(self) -> list[Reading]:
        """The shapes that a code may have drawn. A photograph may show a print of one."""
        photograph = self.photograph
        if photograph.is_certain:
            return [photograph.shaded] if photograph.has_subject else self.readings[:1]
        return [*self.readings, photograph.shaded] if photograph.is_likely else self.readings

    def share_drawn(self, drawn: np.ndarray) -> float:
        """The share of the picture's detail that lies on what is `drawn` (S, S) in its frame.

        The ground of a photograph is no clutter, so there all of it does.
        """
        if self.photograph.is_certain or not self._detail.size:
            return 1.0
        reached = ndimage.maximum_filter(drawn > 0.02 * drawn.max(), 5)
        return float(reached[tuple((self._detail * len(drawn)).astype(int).T)].mean())

    @cached_property
    def _detail(self) -> np.ndarray:
        """(K, 2): the curved edges within the crop, in shares of the frame, down and across."""
        page, size = self.photograph.page, np.array(self._picture.planes.shape[:2])
        edges = curved_edges(self.planes[page.slices])
        return 0.5 + (np.argwhere(edges) + page[:2] + 0.5 - size / 2) / size.max()
