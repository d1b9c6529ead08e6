"""Five silhouettes that are no attractors, drawn from outlines."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

_SIDE = 2048

_HORSE = (
    "14,36 17,26 24,17 25,11 28,16 36,21 43,32 56,35 70,33 79,35 87,44 90,62 85,58 81,45 79,55 "
    "81,68 80,86 75,86 75,69 70,60 68,71 69,86 64,86 62,70 63,58 47,59 45,72 46,86 41,86 40,62 "
    "35,72 34,86 29,86 30,70 33,54 29,32 23,34 18,40"
)
_BOOT = "28,12 60,14 58,48 62,58 82,67 88,74 87,82 52,82 44,78 43,86 25,86 25,68 29,54"


def _polygon(pen: ImageDraw.ImageDraw, corners: np.ndarray) -> None:
    pen.polygon([tuple(corner) for corner in corners * _SIDE / 100], 255)


def _outline(text: str) -> np.ndarray:
    return np.array([pair.split(",") for pair in text.split()], float)


def _leaf(pen: ImageDraw.ImageDraw) -> None:
    along = np.linspace(0, 1, 400)
    width = 24 * np.sin(np.pi * along**0.75) * (1 + 0.1 * (along * 11 % 1))
    sides = [np.stack([50 + 9 * along**2 + s * width, 76 - 66 * along], axis=1) for s in (1, -1)]
    _polygon(pen, np.concatenate([sides[0], sides[1][::-1]]))
    _polygon(pen, _outline("49,70 52,70 50,90 47,90"))


def _fish(pen: ImageDraw.ImageDraw) -> None:
    pen.ellipse(np.multiply([10, 34, 70, 66], _SIDE / 100).tolist(), 255)
    for fin in ("62,50 90,30 83,50 90,70", "32,37 50,20 56,39", "36,63 46,78 50,62"):
        _polygon(pen, _outline(fin))


def _letter(pen: ImageDraw.ImageDraw) -> None:
    font = ImageFont.load_default(1900)
    pen.text((_SIDE / 2, _SIDE / 2), "R", 255, font, "mm", stroke_width=45)


def silhouettes(size: int = 512) -> dict[str, np.ndarray]:
    """Coverage (size, size) by name."""
    painters = {
        "leaf": _leaf,
        "horse": lambda pen: _polygon(pen, _outline(_HORSE)),
        "boot": lambda pen: _polygon(pen, _outline(_BOOT)),
        "fish": _fish,
        "letter": _letter,
    }
    pictures = {}
    for name, painter in painters.items():
        image = Image.new("L", (_SIDE, _SIDE))
        painter(ImageDraw.Draw(image))
        pictures[name] = np.asarray(image.resize((size, size), Image.Resampling.BOX)) / 255
    return pictures
