"""The chaos game and its reverse scan, many trajectories side by side."""

import numpy as np

from fractal_lab.compiled import in_threads, kernel, spans

_BLOCK = 512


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
    shared = (grad.reshape(rows), matrices.ravel(), choices, starts.ravel(), points.reshape(rows))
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
            k, x, y = 6 * np.int64(np.uint16(chosen[i])), before[2 * i], before[2 * i + 1]
            after[2 * i] = maps[k] * x + maps[k + 1] * y + maps[k + 4]
            after[2 * i + 1] = maps[k + 2] * x + maps[k + 3] * y + maps[k + 5]
        before = after


@kernel
def _backward(
    grad: np.ndarray,
    matrices: np.ndarray,
    choices: np.ndarray,
    starts: np.ndarray,
    points: np.ndarray,
    adjoints: np.ndarray,
    low: int,
    high: int,
) -> np.ndarray:
    # One step's sums are short enough for float32; the total is kept in float64.
    total, sums = np.zeros(len(matrices) // 4 * 6), np.zeros(len(matrices) // 4 * 6, grad.dtype)
    adjoint = adjoints[2 * low : 2 * high]
    for step in range(len(choices) - 1, -1, -1):
        before = points[step - 1, 2 * low : 2 * high] if step else starts[2 * low : 2 * high]
        chosen, pull = choices[step, low:high], grad[step, 2 * low : 2 * high]
        for i in range(len(chosen)):
            k, x, y = np.int64(np.uint16(chosen[i])), before[2 * i], before[2 * i + 1]
            ax, ay = adjoint[2 * i] + pull[2 * i], adjoint[2 * i + 1] + pull[2 * i + 1]
            sums[6 * k] += ax * x
            sums[6 * k + 1] += ax * y
            sums[6 * k + 2] += ay * x
            sums[6 * k + 3] += ay * y
            sums[6 * k + 4] += ax
            sums[6 * k + 5] += ay
            adjoint[2 * i] = ax * matrices[4 * k] + ay * matrices[4 * k + 2]
            adjoint[2 * i + 1] = ax * matrices[4 * k + 1] + ay * matrices[4 * k + 3]
        for j in range(len(sums)):
            total[j] += sums[j]
            sums[j] = 0
    return total
