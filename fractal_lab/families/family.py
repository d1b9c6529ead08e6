"""What pre-training asks of a source of images."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np


class Family(Protocol):
    """Images in classes. Any object with these members is one; it needs no base class.

    Attributes:
        size: Pixels a side.
        classes: How many labels there are.
    """

    size: int
    classes: int

    def image(self, label: int, rng: np.random.Generator) -> np.ndarray:
        """Uint8 (size, size, 3). All its randomness comes from `rng`, so that runs repeat."""


class MaskedFamily(Family, Protocol):
    """A family that also knows what each pixel shows, and so can pre-train a segmenter.

    Attributes:
        mask_classes: The names of a mask's labels. The first is the ground.
    """

    mask_classes: Sequence[str]

    def image_and_mask(self, label: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """An image, and its labels, uint8 (size, size). 255 counts for nothing."""
