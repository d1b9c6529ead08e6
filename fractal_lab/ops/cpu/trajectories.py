"""The chaos game and its reverse scan, many trajectories side by side."""

import numpy as np

from fractal_lab.compiled import in_threads, kernel, spans
from fractal_lab.ops.cpu.pairs import advance, retreat

_BLOCK = 1024


def forward(
    matrices: np.ndarray, offsets: np.ndarray, choices: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    if choices.size and not 0 <= choices.min() <= choices.max() < len(matrices):
        raise IndexError(f"chaos_game needs choices from 0 to {len(matrices) - 1}.")
    maps = np.concatenate([matrices.reshape(-1, 4), offsets], axis=1).ravel()
    points = np.empty((len(choices), starts.size), starts.dtype)
    in_threads(
        lambda part: _forward(maps, choices, starts.ravel(), points, part.start, part.stop),
        _blocks(len(starts)),
    )
    return points.reshape(*choices.shape, 2)


def backward(
    grad: np.ndarray,
    matrices: np.ndarray,
    choices: np.ndarray,
    starts: np.ndarray,
    points: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, adjoint = (len(choices), starts.size), np.zeros_like(starts)
    maps = np.zeros((len(matrices), 6), matrices.dtype)
    maps[:, :4] = matrices.reshape(-1, 4)
    shared = (grad.reshape(rows), maps.ravel(), choices, starts.ravel(), points.reshape(rows))
    sums = in_threads(
        lambda part: _backward(*shared, adjoint.ravel(), part.start, part.stop),
        _blocks(len(starts)),
    )
    total = sum(sums, np.zeros(6 * len(matrices))).reshape(-1, 6).astype(starts.dtype)
    return total[:, :4].reshape(-1, 2, 2).copy(), total[:, 4:].copy(), adjoint


def _blocks(count: int) -> list[slice]:
    return spans(count, max(1, -(-count // _BLOCK)))


@kernel
def _forward(
    maps: np.ndarray,
    choices: np.ndarray,
    starts: np.ndarray,
    points: np.ndarray,
    low: int,
    high: int,
) -> None:
    before = starts[2 * low : 2 * high]
    for step in range(len(choices)):
        chosen, after = choices[step, low:high], points[step, 2 * low : 2 * high]
        for i in range(len(chosen)):
            advance(maps, before, after, chosen[i], i)
        before = after


@kernel
def _backward(
    grad: np.ndarray,
    maps: np.ndarray,
    choices: np.ndarray,
    starts: np.ndarray,
    points: np.ndarray,
    adjoints: np.ndarray,
    low: int,
    high: int,
) -> np.ndarray:
    # One step's sums are short enough for float32; the total is kept in float64.
    total, sums = np.zeros(len(maps)), np.zeros_like(maps)
    adjoint = adjoints[2 * low : 2 * high]
    for step in range(len(choices) - 1, -1, -1):
        before = points[step - 1, 2 * low : 2 * high] if step else starts[2 * low : 2 * high]
        chosen, pull = choices[step, low:high], grad[step, 2 * low : 2 * high]
        for i in range(len(chosen)):
            retreat(maps, before, pull, adjoint, sums, chosen[i], i)
        for j in range(len(sums)):
            total[j] += sums[j]
            sums[j] = 0
    return total
