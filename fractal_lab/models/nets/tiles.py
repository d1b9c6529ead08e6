"""A network's outputs for a picture of any size, from overlapping tiles, a strip at a time."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional

Run = Callable[[np.ndarray], Tensor]
"""From uint8 tiles (B, h, w, 3) to logits (B, classes, h, w)."""

_MOST_OVERLAP = 128
_PIXELS_AT_ONCE = 1 << 19


class Tiling(NamedTuple):
    """Tiles of `side` pixels; or of at most so many, if the network takes any `multiple`."""

    side: int
    multiple: int | None = None

    @property
    def overlap(self) -> int:
        """The least number of pixels that two neighbours share."""
        return min(self.side // 4, _MOST_OVERLAP)

    def along(self, length: int) -> tuple[int, list[int], list[Tensor]]:
        """The tiles' side, where each starts, and its weight at each of its pixels in `length`.

        The weights of a pixel sum to 1. They fade out before a tile's rim, which lacks context.
        """
        overlap = self.overlap
        count = max(1, math.ceil((length - overlap) / (self.side - overlap)))
        side, step = self.side, math.ceil((length - self.side) / max(1, count - 1))
        if self.multiple:
            step = self.multiple * math.ceil((length - overlap) / count / self.multiple)
            side = step + overlap
        starts = [k * step for k in range(count)]
        rising = (2 * (torch.arange(side) + 0.5) / max(overlap, 1) - 0.5).clamp(1e-6, 1)
        windows, total = torch.ones(count, side), torch.zeros(starts[-1] + side)
        windows[1:] *= rising
        windows[:-1] *= rising.flip(0)
        for start, window in zip(starts, windows, strict=True):
            total[start : start + side] += window
        weights = [w / total[k : k + side] for k, w in zip(starts, windows, strict=True)]
        return side, starts, [w[: length - k] for k, w in zip(starts, weights, strict=True)]


def tiled(run: Run, picture: Image.Image, tiling: Tiling) -> Iterator[Tensor]:
    """The logits (classes, rows, W) of an RGB `picture`, in strips from the top."""
    height, tops, downs = tiling.along(picture.height)
    width, lefts, acrosses = tiling.along(picture.width)
    batch, unfinished = max(1, _PIXELS_AT_ONCE // (height * width)), None
    for top, next_top, down in zip(tops, [*tops[1:], picture.height], downs, strict=True):
        strip = None
        for first in range(0, len(lefts), batch):
            corners = lefts[first : first + batch]
            outputs = run(np.stack([tile_of(picture, x, top, width, height) for x in corners]))
            if strip is None:
                strip = outputs.new_zeros(outputs.shape[1], len(down), picture.width)
            for left, across, logits in zip(corners, acrosses[first:], outputs, strict=False):
                inside = logits[:, : len(down), : len(across)]
                strip[:, :, left : left + len(across)].addcmul_(inside, across.to(strip.device))
        assert strip is not None
        strip *= down.to(strip.device)[:, None]
        if unfinished is not None:
            strip[:, : unfinished.shape[1]] += unfinished
        unfinished = strip[:, next_top - top :].clone()
        rows = max(1, _PIXELS_AT_ONCE // picture.width)
        yield from (part.clone() for part in strip[:, : next_top - top].split(rows, dim=1))


def tile_of(picture: Image.Image, left: int, top: int, width: int, height: int) -> np.ndarray:
    """Past the border the last pixels repeat. A mirror would make a line of a dark margin."""
    box = left, top, min(left + width, picture.width), min(top + height, picture.height)
    pixels = np.asarray(picture.crop(box))
    lacking = (0, height - len(pixels)), (0, width - pixels.shape[1]), (0, 0)
    return np.pad(pixels, lacking, mode="edge")


def resampled(strips: Iterable[Tensor], height: int, size: tuple[int, int]) -> Iterator[Tensor]:
    """`strips` of `height` rows in all, scaled bilinearly to the width and height of `size`."""
    places = ((torch.arange(size[1]).double() + 0.5) * height / size[1] - 0.5).clamp(0, height - 1)
    done, bottom, rows = 0, 0, None
    for strip in strips:
        rows = strip if rows is None else torch.cat([rows[:, -1:], strip], dim=1)
        bottom += strip.shape[1]
        ready = int(torch.searchsorted(places, bottom - 1, right=True))
        due = (places[done:ready] - (bottom - rows.shape[1])).float().to(rows.device)
        for some in due.split(max(1, _PIXELS_AT_ONCE // size[0])) if len(due) else ():
            between = rows[:, some.floor().long()].lerp(
                rows[:, some.ceil().long()], some.frac()[:, None]
            )
            yield functional.interpolate(between, size[0], mode="linear")
        done = ready
