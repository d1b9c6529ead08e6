"""Each pass of a set of kernels, on a small input, against the reference."""

import time
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, NamedTuple

import torch
from torch import Tensor

from fractal_lab.ops import reference

TOLERANCE = 2e-3
"""Of the relative error. In float32, a sample at a splat's very edge may fall on either side."""


class Comparison(NamedTuple):
    name: str
    error: float  # relative to the reference in float64 on the CPU; NaN if the kernel failed
    seconds: float  # of one call after the first
    reference_seconds: float  # on the same device
    failure: str = ""

    @property
    def agrees(self) -> bool:
        return self.error <= TOLERANCE


def compared(
    kernels: ModuleType, device: torch.device, size: int = 24, timed: bool = False
) -> list[Comparison]:
    """All passes in float32 on the `device`, for pictures of this `size`."""
    rows = []
    with torch.no_grad(), torch.autocast(device.type, enabled=False):
        for name, function, arguments in _trials(size):
            ours, plain = getattr(kernels, function), getattr(reference, function)
            expected = plain(*_moved(arguments, torch.device("cpu"), torch.float64))
            try:
                given = _moved(arguments, device, torch.float32)
                error = _error(ours(*given), expected)
                times = [_seconds(f, given, device) if timed else 0.0 for f in (ours, plain)]
                rows.append(Comparison(name, error, times[0], times[1]))
            except Exception as failure:  # a compiler or a driver can fail in any way
                said = f"{type(failure).__name__}: {failure}".strip().splitlines()[0]
                rows.append(Comparison(name, torch.nan, 0.0, 0.0, said))
    return rows


def _trials(size: int) -> Iterator[tuple[str, str, tuple[Any, ...]]]:
    """A name, the function of a backend, and its arguments."""
    generator = torch.Generator().manual_seed(0)

    def uniform(*shape: int) -> Tensor:
        return torch.rand(shape, generator=generator, dtype=torch.float32, device="cpu")

    matrices, offsets, starts = uniform(18, 2, 2) - 0.5, uniform(18, 2), uniform(2 * size, 2)
    choices = (18 * uniform(size // 4, 2 * size)).short()
    yield "chaos_game", "chaos_game", (matrices, offsets, choices, starts)
    points = reference.chaos_game(matrices, offsets, choices, starts)
    saved = (uniform(*points.shape), matrices, choices, starts, points)
    yield "chaos_game, backward", "chaos_game_backward", saved
    cloud, grad = 2.2 * uniform(size * size // 4, 2) - 1.1, uniform(size, size)
    for name, mode in (("fast splat", (0.0, 1)), ("exact splat", (2.5, 5))):
        yield name, "splat", (cloud, size, *mode)
        yield f"{name}, backward", "splat_backward", (grad, cloud, *mode)
    image, target, rim = uniform(size, size), uniform(size, size), reference.WINDOW // 2
    target = (target + image) / 2
    yield "ssim", "ssim", (image, target, reference.ssim_moments(target, rim), rim)
    yield "ssim, backward", "ssim_backward", (uniform(3, size, size), image, target, rim)


def _moved(arguments: tuple[Any, ...], device: torch.device, real: torch.dtype) -> list[Any]:
    return [
        each.to(device, real if each.is_floating_point() else each.dtype)
        if isinstance(each, Tensor)
        else each
        for each in arguments
    ]


def _error(found: Any, expected: Any) -> float:
    pairs = (
        zip(found, expected, strict=True) if isinstance(expected, tuple) else [(found, expected)]
    )
    return torch.stack([(a.cpu() - b).norm() / b.norm() for a, b in pairs]).max().item()


def _seconds(function: Callable[..., Any], arguments: list[Any], device: torch.device) -> float:
    times = []
    for _ in range(3):
        began = time.perf_counter()
        function(*arguments)
        if device.type != "cpu":
            torch.accelerator.synchronize(device)
        times.append(time.perf_counter() - began)
    return min(times[1:])
