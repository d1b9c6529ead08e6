"""Each pass of a set of kernels, on a small input, against the reference."""

import time
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, NamedTuple

import torch
from torch import Tensor

from fractal_lab.ops import reference

TOLERANCE = 2e-3
"""The largest relative error. In float32, a sample at a splat's edge may fall on either side."""


class Comparison(NamedTuple):
    """How one pass of one operator compares with the reference.

    Attributes:
        name: The pass, such as `fast splat, backward`.
        error: The error relative to the reference in float64 on the CPU; NaN if the kernel failed.
        seconds: The time of one call after the first; 0 if it was not timed.
        reference_seconds: The time of the reference on the same device.
        failure: The first line of the exception, if the kernel raised one.
    """

    name: str
    error: float
    seconds: float
    reference_seconds: float
    failure: str = ""

    @property
    def agrees(self) -> bool:
        """Whether the kernel ran, and its error is within `TOLERANCE`."""
        return self.error <= TOLERANCE


def compared(
    kernels: ModuleType, device: torch.device, size: int = 24, timed: bool = False
) -> list[Comparison]:
    """Run every pass of a version of the operators in float32, and compare it with the reference.

    Args:
        kernels: A module with the functions of `reference`, such as `cpu` or `cuda`.
        device: Where they run.
        size: The side of the trial pictures, which also scales the number of points.
        timed: Whether to time each pass and its reference.

    Returns:
        A comparison for each pass. A kernel that raises an exception gets one too.
    """
    rows = []
    with torch.no_grad(), torch.autocast(device.type, enabled=False):
        for name, function, arguments in _trials(size):
            fused = getattr(kernels, function)
            plain = getattr(reference, function)
            expected = plain(*_moved(arguments, torch.device("cpu"), torch.float64))
            try:
                inputs = _moved(arguments, device, torch.float32)
                error = _relative_error(fused(*inputs), expected)
                seconds = _seconds(fused, inputs, device) if timed else 0.0
                reference_seconds = _seconds(plain, inputs, device) if timed else 0.0
                rows.append(Comparison(name, error, seconds, reference_seconds))
            except Exception as failure:  # a compiler or a driver can fail in any way
                message = f"{type(failure).__name__}: {failure}".strip().splitlines()[0]
                rows.append(Comparison(name, torch.nan, 0.0, 0.0, message))
    return rows


def _trials(size: int) -> Iterator[tuple[str, str, tuple[Any, ...]]]:
    """Yield each pass's name, the name of its function in a backend, and its arguments."""
    generator = torch.Generator().manual_seed(0)

    def uniform(*shape: int) -> Tensor:
        return torch.rand(shape, generator=generator, dtype=torch.float32, device="cpu")

    matrices = uniform(18, 2, 2) - 0.5
    offsets = uniform(18, 2)
    starts = uniform(2 * size, 2)
    choices = (18 * uniform(size // 4, 2 * size)).short()
    yield "chaos_game", "chaos_game", (matrices, offsets, choices, starts)
    points = reference.chaos_game(matrices, offsets, choices, starts)
    grad = uniform(*points.shape)
    yield "chaos_game, backward", "chaos_game_backward", (grad, matrices, choices, starts, points)

    cloud = 2.2 * uniform(size * size // 4, 2) - 1.1
    grad = uniform(size, size)
    for name, sigma, supersample in (("fast splat", 0.0, 1), ("exact splat", 2.5, 5)):
        yield name, "splat", (cloud, size, sigma, supersample)
        yield f"{name}, backward", "splat_backward", (grad, cloud, sigma, supersample)

    image = uniform(size, size)
    target = (uniform(size, size) + image) / 2
    rim = reference.WINDOW // 2
    yield "ssim", "ssim", (image, target, reference.ssim_moments(target, rim), rim)
    yield "ssim, backward", "ssim_backward", (uniform(3, size, size), image, target, rim)


def _moved(arguments: tuple[Any, ...], device: torch.device, real: torch.dtype) -> list[Any]:
    """Put the tensors among the `arguments` on the `device`, with floats of the type `real`."""
    moved = []
    for each in arguments:
        if isinstance(each, Tensor):
            each = each.to(device, real if each.is_floating_point() else each.dtype)
        moved.append(each)
    return moved


def _relative_error(found: Any, expected: Any) -> float:
    """Compare two tensors, or two tuples of them by their worst pair."""
    if not isinstance(expected, tuple):
        found = (found,)
        expected = (expected,)
    errors = [(a.cpu() - b).norm() / b.norm() for a, b in zip(found, expected, strict=True)]
    return torch.stack(errors).max().item()


def _seconds(function: Callable[..., Any], arguments: list[Any], device: torch.device) -> float:
    """Time a call: the quicker of two, after one that warms up."""
    times = []
    for _ in range(3):
        began = time.perf_counter()
        function(*arguments)
        if device.type != "cpu":
            torch.accelerator.synchronize(device)
        times.append(time.perf_counter() - began)
    return min(times[1:])
