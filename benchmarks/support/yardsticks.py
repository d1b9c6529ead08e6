"""Plain versions of the hot loops. Machines differ, so speeds are ratios to these, in one run."""

import time
from collections.abc import Callable

import numba
import numpy as np


def seconds(job: Callable[[], object], repeats: int) -> float:
    """The median time of `job`, after one call to warm up."""
    stamps = []
    for _ in range(repeats + 1):
        job()
        stamps.append(time.perf_counter())
    return float(np.median(np.diff(stamps)))


def autograd_step() -> float:
    """Seconds for 2,000 trajectories of 250 points through 10 maps, and back, by plain autograd."""
    import torch

    from fractal_lab.ops import reference

    matrices = (torch.rand(10, 2, 2) - 0.5).requires_grad_()
    offsets = torch.rand(10, 2, requires_grad=True)

    def step() -> None:
        choices, starts = torch.randint(10, (250, 2000)), torch.rand(2000, 2)
        reference.chaos_game(matrices, offsets, choices, starts)[10:].square().sum().backward()

    return seconds(step, 15)


@numba.njit
def _one_trajectory(maps: np.ndarray, size: int) -> np.ndarray:
    trail = np.zeros((100_000, 2))
    for step in range(1, len(trail)):
        k = int(len(maps) * np.random.rand())  # noqa: NPY002 (Numba's own generator)
        x, y = trail[step - 1, 0], trail[step - 1, 1]
        for axis in range(2):
            trail[step, axis] = maps[k, axis, 0] * x + maps[k, axis, 1] * y + maps[k, axis, 2]
    least, counts = trail.min(), np.zeros((size, size))
    gain = (size - 1) / (trail.max() - least)
    for step in range(len(trail)):
        counts[int(gain * (trail[step, 1] - least)), int(gain * (trail[step, 0] - least))] += 1
    return counts


def scalar_picture() -> float:
    """Seconds to store one trajectory of 100,000 points and bin it at 224 px, on one core."""
    maps = np.random.default_rng(0).uniform(-0.6, 0.6, (3, 2, 3))
    return seconds(lambda: _one_trajectory(maps, 224), 200)
