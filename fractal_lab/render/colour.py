"""From grey levels to RGB, through tables of 256 colours."""

import numpy as np

from fractal_lab.compiled import kernel


@kernel
def hue_table(hue: float, span: float, saturation: float, value: float) -> np.ndarray:
    """Uint8 (256, 3): level i has the hue `hue + span * i / 256`, in turns of the colour wheel."""
    table = np.empty((256, 3), np.uint8)
    for level in range(256):
        turn = hue + span * level / 256
        for channel in range(3):
            sector = turn + (5 - 2 * channel) / 6
            sector = 6 * (sector - np.floor(sector))
            dimming = saturation * max(0.0, min(sector, 4 - sector, 1.0))
            table[level, channel] = int(255 * value * (1 - dimming) + 0.5)
    return table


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
    flank = np.exp(-0.5 / sigma**2)
    side = np.uint16(round(256 * flank / (1 + 2 * flank)))
    middle, length = np.uint16(256 - 2 * side), rows.shape[1]
    result, line = np.empty_like(rows), np.empty(length + 6, np.uint8)
    inner, right = line[3:], line[6:]
    for row in range(len(rows)):
        above, here, below = rows[max(row - 1, 0)], rows[row], rows[min(row + 1, len(rows) - 1)]
        for i in range(length):
            inner[i] = np.uint16(side * (above[i] + below[i]) + middle * here[i] + 128) >> 8
        for channel in range(3):
            line[channel], inner[length + channel] = inner[channel], line[length + channel]
        out = result[row]
        for i in range(length):
            out[i] = np.uint16(side * (line[i] + right[i]) + middle * inner[i] + 128) >> 8
    return result
