"""Imitation photographs of fronds, whose true masks are known. No IFS draws them."""

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

GROUNDS = {"paper": (0.9, 0.88, 0.82), "wood": (0.62, 0.45, 0.28), "slate": (0.2, 0.21, 0.24)}


def frond(rng: np.random.Generator, width: int = 1000) -> np.ndarray:
    """Levels (3 width / 4, width): 0 off the frond, and a lightness of its own on each lobe."""
    sheet = Image.new("L", (2 * width, 3 * width // 2))
    pen, pairs, bend = ImageDraw.Draw(sheet), rng.integers(11, 15), rng.uniform(-0.5, 0.5)

    def curve(start: complex, way: complex, turn: float) -> np.ndarray:
        return start + np.cumsum(way * np.exp(1j * turn * np.linspace(-0.5, 0.5, 100))) / 100

    def stroke(path: np.ndarray, thickness: float, level: float) -> None:
        places = [(2 * width * z.real, 2 * width * z.imag) for z in path]
        pen.line(places, int(level), max(1, round(2 * width * thickness)), "curve")

    axis = curve(0.08 + 0.42j, 0.85 * np.exp(-0.2j), bend)
    for along in np.linspace(0, 1, pairs).repeat(2) + rng.normal(0, 0.004, 2 * pairs):
        at, pairs = int(15 + 112 * along - 32 * along**2), pairs + 1
        way = (axis[at + 1] - axis[at]) / abs(axis[1] - axis[0]) * np.exp(1.2j * (-1) ** pairs)
        length = (0.135 + 0.06 * along - 0.175 * along**2) * rng.uniform(0.92, 1.08)
        rib = curve(axis[at], length * way, rng.uniform(-0.4, 0.4))
        for k in range(4, 100, 9):
            for side in (1j, -1j):
                reach = 0.22 * length * np.sqrt(1.03 - k / 100) * way * (side + 0.4)
                oval = np.exp(2j * np.pi * np.arange(13) / 12)
                lobe = rib[k] + reach * (1 + oval.real + 0.55j * oval.imag) / 2
                pen.polygon(
                    [(2 * width * z.real, 2 * width * z.imag) for z in lobe],
                    int(rng.integers(170, 240)),
                )
        stroke(rib, 0.002, 150)
    stroke(axis[:97], 0.005, 255)
    return np.asarray(sheet.reduce(2)) / 255


def photograph(levels: np.ndarray, ground: str, rng: np.random.Generator) -> Image.Image:
    """The frond on a grained `ground`, in uneven light, with its shadow and a ruler."""
    (height, width), inside = levels.shape, np.minimum(levels / 0.55, 1)[:, :, None]
    grain, blotches = (
        (noise := ndimage.gaussian_filter(rng.normal(size=levels.shape), sigma)) / noise.std()
        for sigma in ((1, 20) if ground == "wood" else 1, width / 40)
    )
    shadow = ndimage.gaussian_filter(
        np.roll(inside[:, :, 0], (width // 90,) * 2, (0, 1)), width / 200
    )
    behind = ((1 + 0.05 * grain) * (1 - 0.4 * shadow))[:, :, None] * GROUNDS[ground]
    yellow = (0.1 * blotches + 0.5 * (levels > 0.97) + np.linspace(0, 0.3, width))[:, :, None]
    leaf = levels.clip(0.6)[:, :, None] * ((0.25, 0.58, 0.16) + yellow * (0.45, 0.15, 0))
    lit = (inside * leaf + (1 - inside) * behind) * np.linspace(0.75, 1.05, width)[:, None]
    image = Image.fromarray(np.round(255 * lit.clip(0, 1)).astype(np.uint8))
    pen = ImageDraw.Draw(image)
    pen.rectangle((0.3 * width, 0.88 * height, 0.9 * width, 0.96 * height), "gold")
    for k, x in enumerate(np.linspace(0.31, 0.89, 61) * width):
        pen.line((x, 0.88 * height, x, (0.92 if k % 5 == 0 else 0.9) * height), "black")
    return image
