"""The operators as Triton kernels.

Splatting adds with atomics, whose order varies, so its last bits differ from run to run.
"""

from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from fractal_lab.ops import reference

TRAJECTORY_BLOCK = 32
POINT_BLOCK = 64
PIXEL_BLOCK = 512
_MAPS_AT_ONCE = 16


def chaos_game(matrices: Tensor, offsets: Tensor, choices: Tensor, starts: Tensor) -> Tensor:
    points = starts.new_empty((*choices.shape, 2))
    if points.numel():
        with _on(starts):
            _chaos_game[(triton.cdiv(len(starts), TRAJECTORY_BLOCK),)](
                *_packed(matrices, offsets, choices, starts), points,
                len(matrices), *choices.shape, BLOCK=TRAJECTORY_BLOCK, num_warps=1,
            )  # fmt: skip
    return points


def chaos_game_backward(
    grad: Tensor, matrices: Tensor, choices: Tensor, starts: Tensor, points: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    grid = (triton.cdiv(len(starts), TRAJECTORY_BLOCK), triton.cdiv(len(matrices), _MAPS_AT_ONCE))
    sums, by_start = grad.new_zeros((grid[0], len(matrices), 6)), grad.new_zeros(starts.shape)
    if points.numel():
        with _on(starts):
            _chaos_game_backward[grid](
                *_packed(grad, matrices, choices, starts, points), sums, by_start,
                len(matrices), *choices.shape,
                BLOCK=TRAJECTORY_BLOCK, MAPS=_MAPS_AT_ONCE, num_warps=1,
            )  # fmt: skip
    return sums[:, :, :4].sum(0).view(-1, 2, 2), sums[:, :, 4:].sum(0), by_start


def splat(points: Tensor, size: int, sigma: float, supersample: int) -> Tensor:
    total = _accumulate(points, size * supersample, sigma)
    return reference.coverage(total, supersample) if sigma else total


def splat_backward(grad: Tensor, points: Tensor, sigma: float, supersample: int) -> Tensor:
    if sigma:
        depth = _accumulate(points, len(grad) * supersample, sigma)
        grad = reference.coverage_backward(grad, depth, supersample)
    result = points.new_empty(points.shape)
    _launch_splat(points, grad.contiguous(), result, sigma, backward=True)
    return result


def ssim(image: Tensor, target: Tensor, moments: Tensor, rim: int) -> tuple[Tensor, Tensor]:
    slopes = image.new_empty((3, *moments.shape[1:]))
    sums = image.new_empty(triton.cdiv(slopes[0].numel(), PIXEL_BLOCK))
    with _on(image):
        _ssim[(len(sums),)](
            *_packed(image, target, moments), slopes, sums, _window_constants(image),
            *image.shape, rim, BLOCK=PIXEL_BLOCK, WINDOW=reference.WINDOW,
        )  # fmt: skip
    return sums.sum() / slopes[0].numel(), slopes


def ssim_backward(slopes: Tensor, image: Tensor, target: Tensor, rim: int) -> Tensor:
    result = image.new_empty(image.shape)
    with _on(image):
        _ssim_backward[(triton.cdiv(image.numel(), PIXEL_BLOCK),)](
            *_packed(slopes, image, target), result, _window_constants(image),
            *image.shape, rim, BLOCK=PIXEL_BLOCK, WINDOW=reference.WINDOW,
        )  # fmt: skip
    return result


def _window_constants(like: Tensor) -> Tensor:
    return _constants((*reference.TAPS, *reference.STABILIZERS), like.dtype, like.device)


@lru_cache(64)
def _constants(numbers: tuple[float, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """Triton would round plain numbers to float32. They are kept, since sending them waits."""
    return torch.tensor(numbers, dtype=dtype, device=device)


def _accumulate(points: Tensor, side: int, sigma: float) -> Tensor:
    total = points.new_zeros((side, side))
    _launch_splat(points, total, total, sigma, backward=False)
    return total


def _launch_splat(points: Tensor, image: Tensor, out: Tensor, sigma: float, backward: bool) -> None:
    if not len(points):
        return
    width = reference.window(sigma)
    constants = _constants(
        (sigma, reference.REACH, reference.ALPHA_CAP), points.dtype, points.device
    )
    with _on(points):
        _splat[(triton.cdiv(len(points), POINT_BLOCK),)](
            points.contiguous(), image, out, constants, len(points), len(image),
            BLOCK=POINT_BLOCK, WIDTH=width, COLUMNS=triton.next_power_of_2(width),
            GAUSSIAN=sigma > 0, BACKWARD=backward,
        )  # fmt: skip


def _packed(*tensors: Tensor) -> list[Tensor]:
    return [tensor.contiguous() for tensor in tensors]


def _on(tensor: Tensor) -> AbstractContextManager[Any]:
    """Triton launches on the current device, which need not be the tensor's."""
    return torch.cuda.device(tensor.device) if tensor.is_cuda else nullcontext()


@triton.jit
def _chaos_game(
    matrices: tl.tensor,
    offsets: tl.tensor,
    choices: tl.tensor,
    starts: tl.tensor,
    points: tl.tensor,
    count: tl.tensor,
    length: tl.tensor,
    width: tl.tensor,
    BLOCK: tl.constexpr,
) -> None:
    lanes = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    live = lanes < width
    x, y = tl.load(starts + 2 * lanes, live, 0), tl.load(starts + 2 * lanes + 1, live, 0)
    at = lanes
    for _ in range(length):
        k = tl.load(choices + at, live, 0).to(tl.int32)
        known = (k >= 0) & (k < count)  # a wrong choice gives NaN, never a stray read
        a, b = tl.load(matrices + 4 * k, known, 0), tl.load(matrices + 4 * k + 1, known, 0)
        c, d = tl.load(matrices + 4 * k + 2, known, 0), tl.load(matrices + 4 * k + 3, known, 0)
        e = tl.load(offsets + 2 * k, known, float("nan"))
        f = tl.load(offsets + 2 * k + 1, known, float("nan"))
        x, y = a * x + b * y + e, c * x + d * y + f
        tl.store(points + 2 * at, x, live)
        tl.store(points + 2 * at + 1, y, live)
        at += width


@triton.jit
def _chaos_game_backward(
    grad: tl.tensor,
    matrices: tl.tensor,
    choices: tl.tensor,
    starts: tl.tensor,
    points: tl.tensor,
    sums: tl.tensor,
    by_start: tl.tensor,
    count: tl.tensor,
    length: tl.tensor,
    width: tl.tensor,
    BLOCK: tl.constexpr,
    MAPS: tl.constexpr,
) -> None:
    # Each lane sums per map in registers: atomics on a few dozen addresses would all collide.
    lanes = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    maps = tl.program_id(1) * MAPS + tl.arange(0, MAPS)
    live = lanes < width
    x0, y0 = tl.load(starts + 2 * lanes, live, 0), tl.load(starts + 2 * lanes + 1, live, 0)
    ax, ay = tl.zeros_like(x0), tl.zeros_like(x0)
    zero = tl.zeros((BLOCK, MAPS), x0.dtype)
    da, db, dc, dd, de, df = zero, zero, zero, zero, zero, zero
    for back in range(length):
        at = (tl.zeros_like(lanes) + length - 1 - back) * width + lanes
        later = live & (at >= width)
        x = tl.where(later, tl.load(points + 2 * (at - width), later, 0), x0)
        y = tl.where(later, tl.load(points + 2 * (at - width) + 1, later, 0), y0)
        k = tl.load(choices + at, live, 0).to(tl.int32)
        ax += tl.load(grad + 2 * at, live, 0)
        ay += tl.load(grad + 2 * at + 1, live, 0)
        mine = k[:, None] == maps[None, :]
        gx, gy = tl.where(mine, ax[:, None], zero), tl.where(mine, ay[:, None], zero)
        da, db, de = da + gx * x[:, None], db + gx * y[:, None], de + gx
        dc, dd, df = dc + gy * x[:, None], dd + gy * y[:, None], df + gy
        known = (k >= 0) & (k < count)
        a, b = tl.load(matrices + 4 * k, known, 0), tl.load(matrices + 4 * k + 1, known, 0)
        c, d = tl.load(matrices + 4 * k + 2, known, 0), tl.load(matrices + 4 * k + 3, known, 0)
        ax, ay = ax * a + ay * c, ax * b + ay * d
    out, real = sums + (tl.program_id(0) * count + maps) * 6, maps < count
    tl.store(out, tl.sum(da, 0), real)
    tl.store(out + 1, tl.sum(db, 0), real)
    tl.store(out + 2, tl.sum(dc, 0), real)
    tl.store(out + 3, tl.sum(dd, 0), real)
    tl.store(out + 4, tl.sum(de, 0), real)
    tl.store(out + 5, tl.sum(df, 0), real)
    first = live & (tl.program_id(1) == 0)
    tl.store(by_start + 2 * lanes, ax, first)
    tl.store(by_start + 2 * lanes + 1, ay, first)


@triton.jit
def _splat(
    points: tl.tensor,
    image: tl.tensor,
    out: tl.tensor,
    constants: tl.tensor,
    count: tl.tensor,
    side: tl.tensor,
    BLOCK: tl.constexpr,
    WIDTH: tl.constexpr,
    COLUMNS: tl.constexpr,
    GAUSSIAN: tl.constexpr,
    BACKWARD: tl.constexpr,
) -> None:
    """Forward adds to `image`. Backward reads a gradient there and puts the points' in `out`."""
    lanes = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    live = lanes < count
    sigma, reach, cap = tl.load(constants), tl.load(constants + 1), tl.load(constants + 2)
    u = (1 + tl.load(points + 2 * lanes, live, 0)) * side / 2 - 0.5
    v = (1 - tl.load(points + 2 * lanes + 1, live, 0)) * side / 2 - 0.5
    near = live & (u > -WIDTH) & (u < side + WIDTH) & (v > -WIDTH) & (v < side + WIDTH)
    u, v = tl.where(near, u, 0)[:, None], tl.where(near, v, 0)[:, None]
    if GAUSSIAN:
        left, top = tl.ceil(u - reach * sigma), tl.ceil(v - reach * sigma)
    else:
        left, top = tl.floor(u), tl.floor(v)
    steps = tl.arange(0, COLUMNS)[None, :]
    columns, dx = left.to(tl.int64) + steps, left + steps - u
    across = near[:, None] & (steps < WIDTH) & (columns >= 0) & (columns < side)
    right, down = tl.zeros_like(dx), tl.zeros_like(dx)
    for step in range(WIDTH):
        row, dy = top.to(tl.int64) + step, top + step - v
        inside, places = across & (row >= 0) & (row < side), image + row * side + columns
        if GAUSSIAN:
            distance = (dx * dx + dy * dy) / (sigma * sigma)
            inside = inside & (distance <= reach * reach)
            alpha = tl.minimum(tl.exp(-0.5 * distance), cap)
            share = -tl.log(1 - alpha)
            pull = tl.where(alpha < cap, alpha / (1 - alpha) / (sigma * sigma), 0)
            by_u, by_v = pull * dx, pull * dy
        else:
            share = (1 - tl.abs(dx)) * (1 - tl.abs(dy))
            by_u = tl.where(dx > 0, 1, -1) * (1 - tl.abs(dy))
            by_v = tl.where(dy > 0, 1, -1) * (1 - tl.abs(dx))
        if BACKWARD:
            weight = tl.load(places, inside, 0)
            right, down = right + weight * by_u, down + weight * by_v
        else:
            tl.atomic_add(places, share, inside, sem="relaxed")
    if BACKWARD:
        tl.store(out + 2 * lanes, tl.sum(right, 1) * side / 2, live)
        tl.store(out + 2 * lanes + 1, -tl.sum(down, 1) * side / 2, live)


@triton.jit
def _ssim(
    image: tl.tensor,
    target: tl.tensor,
    moments: tl.tensor,
    slopes: tl.tensor,
    sums: tl.tensor,
    constants: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    rim: tl.tensor,
    BLOCK: tl.constexpr,
    WINDOW: tl.constexpr,
) -> None:
    """A lane is a window. Each program leaves the sum of its windows in `sums`."""
    lanes = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    across = width + 2 * rim - WINDOW + 1
    count = (tl.zeros_like(lanes) + height + 2 * rim - WINDOW + 1) * across
    live, top, left = lanes < count, lanes // across - rim, lanes % across - rim
    other, variance = tl.load(moments + lanes, live, 0), tl.load(moments + count + lanes, live, 0)
    mean, square, product = tl.zeros_like(other), tl.zeros_like(other), tl.zeros_like(other)
    for i in range(WINDOW):
        in_rows = live & (top + i >= 0) & (top + i < height)
        for j in range(WINDOW):
            inside, places = (
                in_rows & (left + j >= 0) & (left + j < width),
                (top + i) * width + left + j,
            )
            own, theirs = tl.load(image + places, inside, 0), tl.load(target + places, inside, 0)
            part = own * tl.load(constants + i) * tl.load(constants + j)
            mean, square, product = mean + part, square + part * own, product + part * theirs
    first, second = tl.load(constants + WINDOW), tl.load(constants + WINDOW + 1)
    brightness = mean * mean + other * other + first
    contrast = square - mean * mean + variance + second
    level = (2 * mean * other + first) / brightness
    likeness = (2 * (product - mean * other) + second) / contrast
    by_square, by_product = -level * likeness / contrast, 2 * level / contrast
    by_mean = 2 * likeness * (other - level * mean) / brightness
    tl.store(slopes + lanes, by_mean - 2 * mean * by_square - other * by_product, live)
    tl.store(slopes + count + lanes, by_square, live)
    tl.store(slopes + 2 * count + lanes, by_product, live)
    tl.store(sums + tl.program_id(0), tl.sum(tl.where(live, level * likeness, 0), 0))


@triton.jit
def _ssim_backward(
    slopes: tl.tensor,
    image: tl.tensor,
    target: tl.tensor,
    out: tl.tensor,
    constants: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    rim: tl.tensor,
    BLOCK: tl.constexpr,
    WINDOW: tl.constexpr,
) -> None:
    """A lane is a pixel, which gathers from the windows that hold it."""
    lanes = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    down, across = height + 2 * rim - WINDOW + 1, width + 2 * rim - WINDOW + 1
    count = (tl.zeros_like(lanes) + down) * across
    live, bottom, right = lanes // width < height, lanes // width + rim, lanes % width + rim
    own, theirs = tl.load(image + lanes, live, 0), tl.load(target + lanes, live, 0)
    grad = tl.zeros_like(own)
    for i in range(WINDOW):
        in_rows = live & (bottom - i >= 0) & (bottom - i < down)
        for j in range(WINDOW):
            inside = in_rows & (right - j >= 0) & (right - j < across)
            places = slopes + (bottom - i) * across + right - j
            slope = tl.load(places, inside, 0) + 2 * own * tl.load(places + count, inside, 0)
            slope += theirs * tl.load(places + 2 * count, inside, 0)
            grad += slope * tl.load(constants + i) * tl.load(constants + j)
    tl.store(out + lanes, grad, live)
