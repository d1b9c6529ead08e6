"""PixMix (Hendrycks et al., 2022): mixing a training picture with fractals, for robustness."""

import numpy as np
from PIL import Image, ImageOps

from fractal_lab.errors import check_number, check_whole
from fractal_lab.families.family import Family

_SEVERITY = 3
"""Of the plain changes, out of 10, as in the authors' CIFAR runs."""
_CHANGES = (
    *("autocontrast", "equalize", "posterize", "solarize"),
    *("rotate", "shear_x", "shear_y", "shift_x", "shift_y"),
)


class PixMix:
    """An augmentation that mixes fractals, and changed copies of a picture, into that picture.

    Args:
        family: Makes the fractals, just in time. The authors' are a collection of fractal art.
        rounds: The most mixes that a picture gets. Their number is uniform from 0 to this.
        beta: The parameter of the Beta distributions of the weights. The higher it is, the weaker
            is each mix.
    """

    def __init__(self, family: Family, rounds: int = 4, beta: float = 3.0) -> None:
        check_whole("rounds", rounds, 0, 100)
        check_number("beta", beta, 0.01)
        self.family = family
        self.rounds = rounds
        self.beta = beta

    def __call__(self, image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return an `image`, uint8 (H, W, 3), after the mixes that `rng` decides."""
        picture = Image.fromarray(image)
        fractal = None  # drawn only if a round needs it, and then once
        mixed = _levels(_changed(picture, rng) if rng.random() < 0.5 else picture)
        for _ in range(rng.integers(self.rounds + 1)):
            if rng.random() < 0.5:
                other = _changed(picture, rng)
            else:
                fractal = fractal or self._fractal(picture.size, rng)
                other = fractal
            own_weight, other_weight = self._weights(rng)
            mix = added if rng.random() < 0.5 else multiplied
            mixed = mix(mixed, _levels(other), own_weight, other_weight).clip(0, 1)
        return np.round(255 * mixed).astype(np.uint8)

    def _weights(self, rng: np.random.Generator) -> tuple[float, float]:
        """Draw the two weights of a mix, which moves toward the other picture or away from it."""
        if rng.random() < 0.5:
            return rng.beta(self.beta, 1), rng.beta(1, self.beta)
        return 1 + rng.beta(1, self.beta), -rng.beta(1, self.beta)

    def _fractal(self, size: tuple[int, int], rng: np.random.Generator) -> Image.Image:
        image = self.family.image(int(rng.integers(self.family.classes)), rng)
        return Image.fromarray(image).resize(size, Image.Resampling.BILINEAR)


def added(first: np.ndarray, second: np.ndarray, a: float, b: float) -> np.ndarray:
    """Return the sum of two images, taken about middle grey and not clipped.

    Args:
        first: Levels from 0 to 1.
        second: Such levels, of the same shape.
        a: The weight of the first.
        b: The weight of the second.
    """
    return 0.5 + a * (first - 0.5) + b * (second - 0.5)


def multiplied(first: np.ndarray, second: np.ndarray, a: float, b: float) -> np.ndarray:
    """Return the product of two images, taken about middle grey and not clipped.

    Args:
        first: Levels from 0 to 1.
        second: Such levels, of the same shape.
        a: The power of the first.
        b: The power of the second, which may be negative.
    """
    return 0.5 * (2 * first) ** a * np.maximum(2 * second, 1e-30) ** b


def _levels(picture: Image.Image) -> np.ndarray:
    return np.asarray(picture, np.float32) / 255


def _changed(picture: Image.Image, rng: np.random.Generator) -> Image.Image:
    """One of nine changes of tone or geometry, none of which is a corruption that is tested."""
    change = _CHANGES[rng.integers(len(_CHANGES))]
    amount = rng.uniform(0.1, _SEVERITY) / 10
    signed = amount if rng.random() < 0.5 else -amount
    match change:
        case "autocontrast":
            return ImageOps.autocontrast(picture)
        case "equalize":
            return ImageOps.equalize(picture)
        case "posterize":
            return ImageOps.posterize(picture, 4 - int(4 * amount))
        case "solarize":
            return ImageOps.solarize(picture, 256 - int(256 * amount))
        case "rotate":
            return picture.rotate(30 * signed, Image.Resampling.BILINEAR)
        case "shear_x":
            matrix = [1, signed * 0.3, 0, 0, 1, 0]
        case "shear_y":
            matrix = [1, 0, 0, signed * 0.3, 1, 0]
        case "shift_x":
            matrix = [1, 0, signed * (picture.width / 3), 0, 1, 0]
        case "shift_y":
            matrix = [1, 0, 0, 0, 1, signed * (picture.height / 3)]
    return picture.transform(
        picture.size, Image.Transform.AFFINE, matrix, Image.Resampling.BILINEAR
    )
