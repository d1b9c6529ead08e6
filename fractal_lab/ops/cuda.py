"""The operators as Triton kernels.

Each public function takes and returns what its namesake in `reference` does, and launches the
kernel of its name: `splat_backward` launches `_splat_backward_kernel`.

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
    """Return the points (T, B, 2) to which `choices` of `matrices` and `offsets` take `starts`."""
    points = starts.new_empty((*choices.shape, 2))
    if points.numel():
        with _on(starts):
            _chaos_game_kernel[(triton.cdiv(len(starts), TRAJECTORY_BLOCK),)](
                *_contiguous(matrices, offsets, choices, starts), points,
                len(matrices), *choices.shape, BLOCK=TRAJECTORY_BLOCK, num_warps=1,
            )  # fmt: skip
    return points


def chaos_game_backward(
    grad: Tensor, matrices: Tensor, choices: Tensor, starts: Tensor, points: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the gradients in the `matrices`, the offsets and the `starts`.

    `grad` is the gradient in the `points` (T, B, 2) that `chaos_game` made with these `choices`.
    """
    count = len(matrices)
    blocks = triton.cdiv(len(starts), TRAJECTORY_BLOCK)
    sums = grad.new_zeros((blocks, count, 6))
    grad_starts = grad.new_zeros(starts.shape)
    if points.numel():
        with _on(starts):
            _chaos_game_backward_kernel[(blocks, triton.cdiv(count, _MAPS_AT_ONCE))](
                *_contiguous(grad, matrices, choices, starts, points), sums, grad_starts,
                count, *choices.shape, BLOCK=TRAJECTORY_BLOCK, MAPS=_MAPS_AT_ONCE, num_warps=1,
            )  # fmt: skip
    return sums[:, :, :4].sum(0).view(-1, 2, 2), sums[:, :, 4:].sum(0), grad_starts


def splat(points: Tensor, size: int, sigma: float, supersample: int) -> Tensor:
    """Return the picture (size, size) of `points` (P, 2), by `sigma` and `supersample`."""
    total = _accumulate(points, size * supersample, sigma)
    return reference.coverage(total, supersample) if sigma else total


def splat_backward(grad: Tensor, points: Tensor, sigma: float, supersample: int) -> Tensor:
    """Return the gradient (P, 2) in the `points`.

    `grad` is the gradient in the picture that `splat` drew with this `sigma` and `supersample`.
    """
    side = len(grad) * supersample
    if sigma:
        grad = reference.coverage_backward(grad, _accumulate(points, side, sigma), supersample)
    grad_points = points.new_empty(points.shape)
    _launch_splat(_splat_backward_kernel, points, [grad.contiguous(), grad_points], sigma)
    return grad_points


def ssim(image: Tensor, target: Tensor, moments: Tensor, rim: int) -> tuple[Tensor, Tensor]:
    """Return the mean SSIM of `image` and `target`, and the windows' slopes (3, H', W').

    `moments` are those of the target. Both pictures are padded by `rim` zeros.
    """
    slopes = image.new_empty((3, *moments.shape[1:]))
    windows = slopes[0].numel()
    blocks = triton.cdiv(windows, PIXEL_BLOCK)
    sums = image.new_empty(blocks)
    with _on(image):
        _ssim_kernel[(blocks,)](
            *_contiguous(image, target, moments), slopes, sums, _ssim_constants(image),
            *image.shape, rim, BLOCK=PIXEL_BLOCK, WINDOW=reference.WINDOW,
        )  # fmt: skip
    return sums.sum() / windows, slopes


def ssim_backward(slopes: Tensor, image: Tensor, target: Tensor, rim: int) -> Tensor:
    """Return the gradient (H, W) in the `image` of the sum of the windows' SSIM.

    `slopes` are those that `ssim` gave for this `target` and `rim`.
    """
    grad = image.new_empty(image.shape)
    with _on(image):
        _ssim_backward_kernel[(triton.cdiv(image.numel(), PIXEL_BLOCK),)](
            *_contiguous(slopes, image, target), grad, _ssim_constants(image),
            *image.shape, rim, BLOCK=PIXEL_BLOCK, WINDOW=reference.WINDOW,
        )  # fmt: skip
    return grad


def _ssim_constants(like: Tensor) -> Tensor:
    return _constants((*reference.TAPS, *reference.STABILIZERS), like.dtype, like.device)


@lru_cache(64)
def _constants(numbers: tuple[float, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """Return `numbers` as a tensor, since Triton would round plain ones to float32.

    The tensors are kept, since sending one waits for the device.
    """
    return torch.tensor(numbers, dtype=dtype, device=device)


def _accumulate(points: Tensor, side: int, sigma: float) -> Tensor:
    """Sum each sample's optical depth (side, side), or with a `sigma` of 0 its mass."""
    total = points.new_zeros((side, side))
    _launch_splat(_splat_kernel, points, [total], sigma)
    return total


def _launch_splat(kernel: Any, points: Tensor, tensors: list[Tensor], sigma: float) -> None:
    """Launch either splat `kernel` on its `tensors`, of which the first is the square picture."""
    if not len(points):
        return
    width = reference.splat_width(sigma)
    numbers = (sigma, reference.REACH, reference.ALPHA_CAP)
    constants = _constants(numbers, points.dtype, points.device)
    with _on(points):
        kernel[(triton.cdiv(len(points), POINT_BLOCK),)](
            points.contiguous(), *tensors, constants, len(points), len(tensors[0]),
            BLOCK=POINT_BLOCK, WIDTH=width, COLUMNS=triton.next_power_of_2(width),
            GAUSSIAN=sigma > 0,
        )  # fmt: skip


def _contiguous(*tensors: Tensor) -> list[Tensor]:
    return [tensor.contiguous() for tensor in tensors]


def _on(tensor: Tensor) -> AbstractContextManager[Any]:
    """Make the `tensor`'s device the current one, which is where Triton launches."""
    return torch.cuda.device(tensor.device) if tensor.is_cuda else nullcontext()


@triton.jit
def _chaos_game_kernel(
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
    """Fill `points`. A lane is one of `width` trajectories of `length` steps, by `count` maps."""
    lanes = _lanes(BLOCK)
    live = lanes < width
    x = tl.load(starts + 2 * lanes, live, 0)
    y = tl.load(starts + 2 * lanes + 1, live, 0)
    at = lanes
    for _ in range(length):
        k = tl.load(choices + at, live, 0).to(tl.int32)
        known = (k >= 0) & (k < count)  # a wrong choice gives NaN, never a stray read
        a, b, c, d = _load_matrix(matrices, k, known)
        e = tl.load(offsets + 2 * k, known, float("nan"))
        f = tl.load(offsets + 2 * k + 1, known, float("nan"))
        x, y = a * x + b * y + e, c * x + d * y + f
        tl.store(points + 2 * at, x, live)
        tl.store(points + 2 * at + 1, y, live)
        at += width


@triton.jit
def _chaos_game_backward_kernel(
    grad: tl.tensor,
    matrices: tl.tensor,
    choices: tl.tensor,
    starts: tl.tensor,
    points: tl.tensor,
    sums: tl.tensor,
    grad_starts: tl.tensor,
    count: tl.tensor,
    length: tl.tensor,
    width: tl.tensor,
    BLOCK: tl.constexpr,
    MAPS: tl.constexpr,
) -> None:
    """Fill `grad_starts`, and `sums` (blocks, count, 6) with each block's gradient in the maps.

    A program scans `BLOCK` trajectories backward for `MAPS` of the maps. Each lane sums per map in
    registers, since atomics on a few dozen addresses would all collide.
    """
    lanes = _lanes(BLOCK)
    maps = tl.program_id(1) * MAPS + tl.arange(0, MAPS)
    live = lanes < width
    start_x = tl.load(starts + 2 * lanes, live, 0)
    start_y = tl.load(starts + 2 * lanes + 1, live, 0)
    adjoint_x = tl.zeros_like(start_x)
    adjoint_y = tl.zeros_like(start_x)
    zero = tl.zeros((BLOCK, MAPS), start_x.dtype)
    da, db, dc, dd, de, df = zero, zero, zero, zero, zero, zero
    for back in range(length):
        at = (tl.zeros_like(lanes) + length - 1 - back) * width + lanes
        later = live & (at >= width)
        x = tl.where(later, tl.load(points + 2 * (at - width), later, 0), start_x)
        y = tl.where(later, tl.load(points + 2 * (at - width) + 1, later, 0), start_y)
        k = tl.load(choices + at, live, 0).to(tl.int32)
        adjoint_x += tl.load(grad + 2 * at, live, 0)
        adjoint_y += tl.load(grad + 2 * at + 1, live, 0)
        chosen = k[:, None] == maps[None, :]
        grad_x = tl.where(chosen, adjoint_x[:, None], zero)
        grad_y = tl.where(chosen, adjoint_y[:, None], zero)
        da += grad_x * x[:, None]
        db += grad_x * y[:, None]
        de += grad_x
        dc += grad_y * x[:, None]
        dd += grad_y * y[:, None]
        df += grad_y
        known = (k >= 0) & (k < count)
        a, b, c, d = _load_matrix(matrices, k, known)
        adjoint_x, adjoint_y = adjoint_x * a + adjoint_y * c, adjoint_x * b + adjoint_y * d
    out = sums + (tl.program_id(0) * count + maps) * 6
    exists = maps < count
    tl.store(out, tl.sum(da, 0), exists)
    tl.store(out + 1, tl.sum(db, 0), exists)
    tl.store(out + 2, tl.sum(dc, 0), exists)
    tl.store(out + 3, tl.sum(dd, 0), exists)
    tl.store(out + 4, tl.sum(de, 0), exists)
    tl.store(out + 5, tl.sum(df, 0), exists)
    first = live & (tl.program_id(1) == 0)
    tl.store(grad_starts + 2 * lanes, adjoint_x, first)
    tl.store(grad_starts + 2 * lanes + 1, adjoint_y, first)


@triton.jit
def _splat_kernel(
    points: tl.tensor,
    image: tl.tensor,
    constants: tl.tensor,
    count: tl.tensor,
    side: tl.tensor,
    BLOCK: tl.constexpr,
    WIDTH: tl.constexpr,
    COLUMNS: tl.constexpr,
    GAUSSIAN: tl.constexpr,
) -> None:
    """Add each point's optical depth to the `image`, or its mass. A lane is a point."""
    lanes = _lanes(BLOCK)
    live = lanes < count
    sigma, reach, cap = _load_splat_constants(constants)
    v, top, columns, dx, in_columns = _footprint(
        points, lanes, live, side, sigma, reach, WIDTH, COLUMNS, GAUSSIAN
    )
    for step in range(WIDTH):
        dy, inside, places = _footprint_row(image, side, v, top, step, columns, in_columns)
        if GAUSSIAN:
            inside, alpha = _alpha(dx, dy, inside, sigma, reach, cap)
            share = -tl.log(1 - alpha)
        else:
            share = (1 - tl.abs(dx)) * (1 - tl.abs(dy))
        tl.atomic_add(places, share, inside, sem="relaxed")


@triton.jit
def _splat_backward_kernel(
    points: tl.tensor,
    grad: tl.tensor,
    grad_points: tl.tensor,
    constants: tl.tensor,
    count: tl.tensor,
    side: tl.tensor,
    BLOCK: tl.constexpr,
    WIDTH: tl.constexpr,
    COLUMNS: tl.constexpr,
    GAUSSIAN: tl.constexpr,
) -> None:
    """Fill `grad_points` from `grad`, the gradient in what `_splat_kernel` adds up.

    A lane is a point, which gathers from its own samples, so no atomics are needed.
    """
    lanes = _lanes(BLOCK)
    live = lanes < count
    sigma, reach, cap = _load_splat_constants(constants)
    v, top, columns, dx, in_columns = _footprint(
        points, lanes, live, side, sigma, reach, WIDTH, COLUMNS, GAUSSIAN
    )
    right = tl.zeros_like(dx)
    down = tl.zeros_like(dx)
    for step in range(WIDTH):
        dy, inside, places = _footprint_row(grad, side, v, top, step, columns, in_columns)
        if GAUSSIAN:
            inside, alpha = _alpha(dx, dy, inside, sigma, reach, cap)
            slope = tl.where(alpha < cap, alpha / (1 - alpha) / (sigma * sigma), 0)
            by_u = slope * dx
            by_v = slope * dy
        else:
            by_u = tl.where(dx > 0, 1, -1) * (1 - tl.abs(dy))
            by_v = tl.where(dy > 0, 1, -1) * (1 - tl.abs(dx))
        weight = tl.load(places, inside, 0)
        right += weight * by_u
        down += weight * by_v
    tl.store(grad_points + 2 * lanes, tl.sum(right, 1) * side / 2, live)
    tl.store(grad_points + 2 * lanes + 1, -tl.sum(down, 1) * side / 2, live)


@triton.jit
def _ssim_kernel(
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
    """Fill `slopes`, and `sums` with each program's sum of SSIM. A lane is a window."""
    lanes = _lanes(BLOCK)
    across = width + 2 * rim - WINDOW + 1
    count = (tl.zeros_like(lanes) + height + 2 * rim - WINDOW + 1) * across
    live = lanes < count
    top = lanes // across - rim
    left = lanes % across - rim
    target_mean = tl.load(moments + lanes, live, 0)
    target_variance = tl.load(moments + count + lanes, live, 0)
    mean = tl.zeros_like(target_mean)
    square = tl.zeros_like(target_mean)
    product = tl.zeros_like(target_mean)
    for i in range(WINDOW):
        in_rows = live & (top + i >= 0) & (top + i < height)
        for j in range(WINDOW):
            inside = in_rows & (left + j >= 0) & (left + j < width)
            places = (top + i) * width + left + j
            x = tl.load(image + places, inside, 0)
            y = tl.load(target + places, inside, 0)
            weighted = x * tl.load(constants + i) * tl.load(constants + j)
            mean += weighted
            square += weighted * x
            product += weighted * y

    c1 = tl.load(constants + WINDOW)
    c2 = tl.load(constants + WINDOW + 1)
    luminance_norm = mean * mean + target_mean * target_mean + c1
    structure_norm = square - mean * mean + target_variance + c2
    luminance = (2 * mean * target_mean + c1) / luminance_norm
    structure = (2 * (product - mean * target_mean) + c2) / structure_norm
    by_square = -luminance * structure / structure_norm
    by_product = 2 * luminance / structure_norm
    through_luminance = 2 * structure * (target_mean - luminance * mean) / luminance_norm
    tl.store(
        slopes + lanes, through_luminance - 2 * mean * by_square - target_mean * by_product, live
    )
    tl.store(slopes + count + lanes, by_square, live)
    tl.store(slopes + 2 * count + lanes, by_product, live)
    tl.store(sums + tl.program_id(0), tl.sum(tl.where(live, luminance * structure, 0), 0))


@triton.jit
def _ssim_backward_kernel(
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
    """Fill `out` with the gradient. A lane is a pixel, which gathers from the windows on it."""
    lanes = _lanes(BLOCK)
    down = height + 2 * rim - WINDOW + 1
    across = width + 2 * rim - WINDOW + 1
    count = (tl.zeros_like(lanes) + down) * across
    live = lanes // width < height
    bottom = lanes // width + rim
    right = lanes % width + rim
    x = tl.load(image + lanes, live, 0)
    y = tl.load(target + lanes, live, 0)
    grad = tl.zeros_like(x)
    for i in range(WINDOW):
        in_rows = live & (bottom - i >= 0) & (bottom - i < down)
        for j in range(WINDOW):
            inside = in_rows & (right - j >= 0) & (right - j < across)
            places = slopes + (bottom - i) * across + right - j
            slope = tl.load(places, inside, 0) + 2 * x * tl.load(places + count, inside, 0)
            slope += y * tl.load(places + 2 * count, inside, 0)
            grad += slope * tl.load(constants + i) * tl.load(constants + j)
    tl.store(out + lanes, grad, live)


# Pieces of the kernels, which Triton compiles into each of their callers.


@triton.jit
def _lanes(BLOCK: tl.constexpr) -> tl.tensor:
    """Return the 64-bit numbers of the items that this program works on."""
    return tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)


@triton.jit
def _load_matrix(matrices: tl.tensor, k: tl.tensor, known: tl.tensor) -> tuple[tl.tensor, ...]:
    a = tl.load(matrices + 4 * k, known, 0)
    b = tl.load(matrices + 4 * k + 1, known, 0)
    c = tl.load(matrices + 4 * k + 2, known, 0)
    d = tl.load(matrices + 4 * k + 3, known, 0)
    return a, b, c, d


@triton.jit
def _load_splat_constants(constants: tl.tensor) -> tuple[tl.tensor, ...]:
    return tl.load(constants), tl.load(constants + 1), tl.load(constants + 2)


@triton.jit
def _footprint(
    points: tl.tensor,
    lanes: tl.tensor,
    live: tl.tensor,
    side: tl.tensor,
    sigma: tl.tensor,
    reach: tl.tensor,
    WIDTH: tl.constexpr,
    COLUMNS: tl.constexpr,
    GAUSSIAN: tl.constexpr,
) -> tuple[tl.tensor, ...]:
    """Find the square of `WIDTH` samples a side that each point touches.

    Returns:
        The point's row and the square's first row, each (BLOCK, 1). Then the square's columns,
        their offsets from the point, and whether they are in the picture, each (BLOCK, COLUMNS).
    """
    u = (1 + tl.load(points + 2 * lanes, live, 0)) * side / 2 - 0.5
    v = (1 - tl.load(points + 2 * lanes + 1, live, 0)) * side / 2 - 0.5
    near = live & (u > -WIDTH) & (u < side + WIDTH) & (v > -WIDTH) & (v < side + WIDTH)
    u = tl.where(near, u, 0)[:, None]
    v = tl.where(near, v, 0)[:, None]
    if GAUSSIAN:
        left = tl.ceil(u - reach * sigma)
        top = tl.ceil(v - reach * sigma)
    else:
        left = tl.floor(u)
        top = tl.floor(v)
    steps = tl.arange(0, COLUMNS)[None, :]
    columns = left.to(tl.int64) + steps
    dx = left + steps - u
    in_columns = near[:, None] & (steps < WIDTH) & (columns >= 0) & (columns < side)
    return v, top, columns, dx, in_columns


@triton.jit
def _footprint_row(
    picture: tl.tensor,
    side: tl.tensor,
    v: tl.tensor,
    top: tl.tensor,
    step: tl.tensor,
    columns: tl.tensor,
    in_columns: tl.tensor,
) -> tuple[tl.tensor, ...]:
    """Return one row's offset from the point, which of its samples exist, and their addresses."""
    row = top.to(tl.int64) + step
    dy = top + step - v
    inside = in_columns & (row >= 0) & (row < side)
    return dy, inside, picture + row * side + columns


@triton.jit
def _alpha(
    dx: tl.tensor,
    dy: tl.tensor,
    inside: tl.tensor,
    sigma: tl.tensor,
    reach: tl.tensor,
    cap: tl.tensor,
) -> tuple[tl.tensor, ...]:
    """Return which of the samples `inside` are within the splat's `reach`, and its alpha there."""
    squared_distance = (dx * dx + dy * dy) / (sigma * sigma)
    inside = inside & (squared_distance <= reach * reach)
    return inside, tl.minimum(tl.exp(-0.5 * squared_distance), cap)
