"""From grey levels to RGB, through tables of 256 colours."""

import numpy as np

from fractal_lab.compiled import kernel


@kernel
def hue_table(hue: float, span: float, saturation: float, value: float) -> np.ndarray:
    """Uint8 (256, 3): level i has the hue `hue + span * i / 256`, in turns of the colour wheel."""
    return hue_tables(np.array([[hue, span, saturation, value]], np.float64))


@kernel
def hue_tables(settings: np.ndarray) -> np.ndarray:
    """Uint8 (256 T, 3): a `hue_table` for each row of `settings` (T, 4), a channel at a time."""
    tables, line = np.empty((256 * len(settings), 3), np.uint8), np.empty(256, np.int32)
    for k in range(len(settings)):
        hue, span, saturation, value = (
            settings[k, 0],
            settings[k, 1],
            settings[k, 2],
            settings[k, 3],
        )
        for channel in range(3):
            for level in range(256):
                sector = hue + span * level / 256 + (5 - 2 * channel) / 6
                sector = 6 * (sector - np.floor(sector))
                dimming = saturation * max(0.0, min(sector, 4 - sector, 1.0))
                line[level] = np.int32(255 * value * (1 - dimming) + 0.5)
            for level in range(256):
                tables[256 * k + level, channel] = line[level]
    return tables


@kernel
def in_grey(levels: np.ndarray) -> np.ndarray:
    """Uint8 (H, W, 3) from uint8 `levels` (H, W)."""
    image, source = np.empty((*levels.shape, 3), np.uint8), levels.ravel()
    flat = image.ravel()
    for i in range(len(source)):
        flat[3 * i] = flat[3 * i + 1] = flat[3 * i + 2] = source[i]
    return image


@kernel
def overlay(indices: np.ndarray, levels: np.ndarray, table: int) -> None:
    """Where `levels` is above 0, make `indices` point at that level of table number `table`."""
    flat, source, base = indices.ravel(), levels.ravel(), np.uint16(256 * table)
    for i in range(len(flat)):
        # Later tables have larger indices, so a maximum paints over.
        flat[i] = max(flat[i], np.uint16(base + source[i]) if source[i] else np.uint16(0))


@kernel
def paint(indices: np.ndarray, tables: np.ndarray, sigma: float) -> np.ndarray:
    """Uint8 (H, W, 3) from `indices` (H, W) into `tables` (256 T, 3), blurred 3 x 3 by `sigma`."""
    packed = np.empty(len(tables), np.uint32)
    for i in range(len(tables)):
        packed[i] = tables[i, 0] | tables[i, 1] << 8 | tables[i, 2] << 16
    (height, width), flat = indices.shape, indices.ravel()
    # Four pixels make three little-endian words.
    words, last = np.empty(3 * (len(flat) // 4 + 1), np.uint32), len(flat) - 1
    for i in range(len(flat) // 4):
        a, b = packed[flat[4 * i]], packed[flat[4 * i + 1]]
        c, d = packed[flat[4 * i + 2]], packed[flat[4 * i + 3]]
        words[3 * i], words[3 * i + 1], words[3 * i + 2] = (
            a | b << 24,
            b >> 8 | c << 16,
            c >> 16 | d << 8,
        )
    image = words.view(np.uint8)[: 3 * len(flat)]
    for i in range(last - last % 4, last + 1):
        for channel in range(3):
            image[3 * i + channel] = tables[flat[i], channel]
    rows = image.reshape(height, 3 * width)
    return (_blur(rows, sigma) if sigma else rows).reshape(height, width, 3)


@kernel
def _blur(rows: np.ndarray, sigma: float) -> np.ndarray:
    flank, (height, length) = np.exp(-0.5 / sigma**2), rows.shape
    side = np.uint16(round(256 * flank / (1 + 2 * flank)))
    result, line = np.empty_like(rows), np.empty(length + 6, np.uint8)
    for row in range(height):
        above, below = max(row - 1, 0), min(row + 1, height - 1)
        _mix(rows[above], rows[row], rows[below], side, line[3:-3])
        for channel in range(3):
            line[channel], line[length + 3 + channel] = line[3 + channel], line[length + channel]
        _mix(line[:-6], line[3:-3], line[6:], side, result[row])
    return result


@kernel
def _mix(
    before: np.ndarray, here: np.ndarray, after: np.ndarray, side: np.uint16, out: np.ndarray
) -> None:
    """Three taps in 8.8 fixed point. Each step is cut to 16 bits, or Numba would widen it to 64."""
    short = np.uint16
    middle = short(256 - 2 * side)
    for i in range(len(out)):
        flanks = short(short(short(before[i]) + short(after[i])) * side)
        total = short(short(flanks + short(short(here[i]) * middle)) + short(128))
        out[i] = np.uint8(short(total >> short(8)))
