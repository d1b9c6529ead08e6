"""What pre-training asks of a source of images."""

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
