"""PixMix (Hendrycks et al., 2022): mixing a training picture with fractals, for robustness."""

import numpy as np
from PIL import Image, ImageOps

from fractal_lab.errors import check_number, check_whole
from fractal_lab.families.family import Family

_SEVERITY = 3
"""Of the plain changes, out of 10, as in the authors' CIFAR runs."""


class PixMix:
    """Up to `rounds` times, mixes in a fractal or a changed copy of the picture itself.

    Args:
        family: Makes the fractals, just in time. The authors' are a collection of fractal art.
        beta: The higher, the weaker each mix.
    """

    def __init__(self, family: Family, rounds: int = 4, beta: float = 3.0) -> None:
        check_whole("rounds", rounds, 0, 100)
        check_number("beta", beta, 0.01)
        self.family, self.rounds, self.beta = family, rounds, beta

    def __call__(self, image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Uint8 (H, W, 3) from the same."""
        picture, fractal = Image.fromarray(image), None
        mixed = _levels(_changed(picture, rng) if rng.random() < 0.5 else picture)
        for _ in range(rng.integers(self.rounds + 1)):
            if rng.random() < 0.5:
                other = _changed(picture, rng)
            else:
                other = fractal = fractal or self._fractal(picture.size, rng)
            toward = rng.random() < 0.5  # or away from the other picture
            own = rng.beta(self.beta, 1) if toward else 1 + rng.beta(1, self.beta)
            theirs = rng.beta(1, self.beta) * (1 if toward else -1)
            mix = added if rng.random() < 0.5 else multiplied
            mixed = mix(mixed, _levels(other), own, theirs).clip(0, 1)
        return np.round(255 * mixed).astype(np.uint8)

    def _fractal(self, size: tuple[int, int], rng: np.random.Generator) -> Image.Image:
        image = self.family.image(int(rng.integers(self.family.classes)), rng)
        return Image.fromarray(image).resize(size, Image.Resampling.BILINEAR)


def added(first: np.ndarray, second: np.ndarray, a: float, b: float) -> np.ndarray:
    """The sum with the weights `a` and `b` of levels from 0 to 1, about middle grey."""
    return 0.5 + a * (first - 0.5) + b * (second - 0.5)


def multiplied(first: np.ndarray, second: np.ndarray, a: float, b: float) -> np.ndarray:
    """The product with the powers `a` and `b`, likewise."""
    return 0.5 * (2 * first) ** a * np.maximum(2 * second, 1e-30) ** b


def _levels(picture: Image.Image) -> np.ndarray:
    return np.asarray(picture, np.float32) / 255


def _changed(picture: Image.Image, rng: np.random.Generator) -> Image.Image:
    """One of nine changes of tone or geometry, none of which is a corruption that is tested."""
    kind, amount = int(rng.integers(9)), rng.uniform(0.1, _SEVERITY) / 10
    signed, (width, height) = amount * (1 if rng.random() < 0.5 else -1), picture.size
    if kind < 2:
        return (ImageOps.autocontrast, ImageOps.equalize)[kind](picture)
    if kind == 2:
        return ImageOps.posterize(picture, 4 - int(4 * amount))
    if kind == 3:
        return ImageOps.solarize(picture, 256 - int(256 * amount))
    if kind == 4:
        return picture.rotate(30 * signed, Image.Resampling.BILINEAR)
    matrix = [1.0, 0.0, 0.0, 0.0, 1.0, 0.0]  # a shear or a shift, along x or y
    matrix[(1, 3, 2, 5)[kind - 5]] = signed * (0.3, 0.3, width / 3, height / 3)[kind - 5]
    return picture.transform(
        picture.size, Image.Transform.AFFINE, matrix, Image.Resampling.BILINEAR
    )
