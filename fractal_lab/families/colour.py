"""From grey levels to RGB, through tables of 256 colours."""

import numpy as np

from fractal_lab.compiled import kernel


@kernel
def hue_table(hue: float, span: float, saturation: float, value: float) -> np.ndarray:
    """Make a table of colours whose hue follows the level.

    Args:
        hue: The hue of level 0, in turns of the colour wheel.
        span: The turns that the table covers: level i has the hue `hue + span * i / 256`.
        saturation: The saturation of all the colours, from 0 to 1.
        value: Their brightness, from 0 to 1.

    Returns:
        Uint8 colours (256, 3).
    """
    return hue_tables(np.array([[hue, span, saturation, value]], np.float64))


@kernel
def hue_tables(settings: np.ndarray) -> np.ndarray:
    """Return uint8 (256 T, 3): a `hue_table` for each row of its arguments in `settings` (T, 4)."""
    tables = np.empty((256 * len(settings), 3), np.uint8)
    line = np.empty(256, np.int32)  # one channel of one table
    for k in range(len(settings)):
        hue = settings[k, 0]
        span = settings[k, 1]
        saturation = settings[k, 2]
        value = settings[k, 3]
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
    """Return the uint8 image (H, W, 3) that has the uint8 `levels` (H, W) in all three channels."""
    image = np.empty((*levels.shape, 3), np.uint8)
    source = levels.ravel()
    flat = image.ravel()
    for i in range(len(source)):
        flat[3 * i] = flat[3 * i + 1] = flat[3 * i + 2] = source[i]
    return image


@kernel
def overlay(indices: np.ndarray, levels: np.ndarray, table: int) -> None:
    """Paint a fractal over a picture of indices into colour tables.

    Args:
        indices: Uint16 (H, W), changed in place. Level i of table k has the index 256 k + i.
        levels: Uint8 (H, W). Where it is 0, nothing is painted.
        table: The number of the fractal's table, which is higher than any in `indices`.
    """
    flat = indices.ravel()
    source = levels.ravel()
    base = np.uint16(256 * table)
    for i in range(len(flat)):
        # Later tables have larger indices, so a maximum paints over.
        flat[i] = max(flat[i], np.uint16(base + source[i]) if source[i] else np.uint16(0))


@kernel
def paint(indices: np.ndarray, tables: np.ndarray, sigma: float) -> np.ndarray:
    """Look up each pixel's colour, and blur the result.

    Args:
        indices: Each pixel's row (H, W) in `tables`.
        tables: Uint8 colours (256 T, 3).
        sigma: The standard deviation of a 3 x 3 Gaussian blur, in pixels; 0 for none.

    Returns:
        A uint8 image (H, W, 3).
    """
    packed = np.empty(len(tables), np.uint32)
    for i in range(len(tables)):
        packed[i] = tables[i, 0] | tables[i, 1] << 8 | tables[i, 2] << 16
    height, width = indices.shape
    flat = indices.ravel()
    count = len(flat)

    # Four pixels make three little-endian words.
    words = np.empty(3 * (count // 4 + 1), np.uint32)
    for i in range(count // 4):
        a = packed[flat[4 * i]]
        b = packed[flat[4 * i + 1]]
        c = packed[flat[4 * i + 2]]
        d = packed[flat[4 * i + 3]]
        words[3 * i] = a | b << 24
        words[3 * i + 1] = b >> 8 | c << 16
        words[3 * i + 2] = c >> 16 | d << 8
    image = words.view(np.uint8)[: 3 * count]
    for i in range(count - count % 4, count):
        for channel in range(3):
            image[3 * i + channel] = tables[flat[i], channel]

    rows = image.reshape(height, 3 * width)
    if sigma:
        rows = _blur(rows, sigma)
    return rows.reshape(height, width, 3)


@kernel
def _blur(rows: np.ndarray, sigma: float) -> np.ndarray:
    """Blur RGB `rows` (H, 3 W) down and then across, repeating the pixels of the border."""
    height, length = rows.shape
    flank = np.exp(-0.5 / sigma**2)
    weight = np.uint16(round(256 * flank / (1 + 2 * flank)))
    result = np.empty_like(rows)
    line = np.empty(length + 6, np.uint8)
    for row in range(height):
        above = max(row - 1, 0)
        below = min(row + 1, height - 1)
        _mix(rows[above], rows[row], rows[below], weight, line[3:-3])
        for channel in range(3):
            line[channel] = line[3 + channel]
            line[length + 3 + channel] = line[length + channel]
        _mix(line[:-6], line[3:-3], line[6:], weight, result[row])
    return result


@kernel
def _mix(
    before: np.ndarray, here: np.ndarray, after: np.ndarray, weight: np.uint16, out: np.ndarray
) -> None:
    """Average three lines in 8.8 fixed point, giving each outer one the `weight`, out of 256."""
    short = np.uint16  # each step is cut to 16 bits, or Numba would widen it to 64
    middle = short(256 - 2 * weight)
    for i in range(len(out)):
        flanks = short(short(short(before[i]) + short(after[i])) * weight)
        total = short(short(flanks + short(short(here[i]) * middle)) + short(128))
        out[i] = np.uint8(short(total >> short(8)))
