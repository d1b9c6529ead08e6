"""A photograph's colours, as a code keeps them."""

import base64
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fractal_lab.errors import InputError

MAX_SIDE = 1024


@dataclass(frozen=True, eq=False)
class Texture:
    """A small picture that lies over a plane attractor.

    Attributes:
        pixels: Uint8 (S, S, 3), row 0 at the top.
        box: The left and the top of the square that it covers, and its side.
        ground: The red, green and blue behind the attractor, from 0 to 255.
    """

    pixels: np.ndarray
    box: tuple[float, float, float]
    ground: tuple[int, int, int]

    def indices(self, points: np.ndarray) -> np.ndarray:
        """Return the flat index (P,) of the pixel under, or nearest to, each of `points` (2, P)."""
        left, top, side = self.box
        count = len(self.pixels)

        def pixel_at(distances: np.ndarray) -> np.ndarray:
            return (distances * (count / side)).clip(0, count - 1).astype(np.int32)

        return pixel_at(top - points[1]) * count + pixel_at(points[0] - left)

    def moved(self, scale: float, shift: np.ndarray) -> Self:
        """Return the texture of an attractor that is `scale` times as large, plus `shift` (2,)."""
        left, top, side = self.box
        x, y = np.broadcast_to(shift, 2).tolist()
        if scale < 0:  # a half turn
            turned = replace(
                self, pixels=self.pixels[::-1, ::-1], box=(-left - side, side - top, side)
            )
            return turned.moved(-scale, shift)
        scale = float(scale)
        return replace(self, box=(scale * left + x, scale * top + y, scale * side))

    def fields(self) -> dict[str, Any]:
        """Return the texture as plain values, for a code file or a page."""
        rgb = base64.b64encode(self.pixels.tobytes()).decode()
        return {
            "box": list(self.box),
            "ground": list(self.ground),
            "size": len(self.pixels),
            "rgb": rgb,
        }

    @classmethod
    def from_fields(cls, fields: Any) -> Self:
        """Return the texture that was stored as these `fields`. A damaged one is refused."""
        try:
            left, top, side = map(float, fields["box"])
            red, green, blue = bytes(list(fields["ground"]))  # which refuses all but 0 to 255
            levels = base64.b64decode(fields["rgb"], validate=True)
            size = int(fields["size"])
            if 0 < size <= MAX_SIDE and side > 0 and np.isfinite([left, top, side]).all():
                pixels = np.frombuffer(levels, np.uint8).reshape(size, size, 3)
                return cls(pixels, (left, top, side), (red, green, blue))
        except (KeyError, OverflowError, TypeError, ValueError):
            pass
        raise InputError('Its "texture" is damaged. Without that key the code opens in grey.')
