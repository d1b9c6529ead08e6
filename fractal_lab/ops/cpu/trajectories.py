"""The chaos game and its reverse scan, many trajectories side by side."""

import numpy as np

from fractal_lab.compiled import in_threads, kernel, spans
from fractal_lab.ops.cpu.pairs import advance, retreat

_BLOCK = 1024
"""The most trajectories that a thread takes at once."""


def chaos_game(
    matrices: np.ndarray, offsets: np.ndarray, choices: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Run B trajectories of the chaos game for T steps.

    Args:
        matrices: The linear parts of the maps, (N, 2, 2).
        offsets: Their offsets (N, 2).
        choices: The map of each step of each trajectory, (T, B).
        starts: The points (B, 2) before the first step.

    Returns:
        The points (T, B, 2) after each step.

    Raises:
        IndexError: If a choice names no map.
    """
    if choices.size and not 0 <= choices.min() <= choices.max() < len(matrices):
        raise IndexError(f"chaos_game needs choices from 0 to {len(matrices) - 1}.")
    maps = np.concatenate([matrices.reshape(-1, 4), offsets], axis=1).ravel()
    points = np.empty((len(choices), starts.size), starts.dtype)

    def play(part: slice) -> None:
        _chaos_game_kernel(maps, choices, starts.ravel(), points, part.start, part.stop)

    in_threads(play, _blocks(len(starts)))
    return points.reshape(*choices.shape, 2)


def chaos_game_backward(
    grad: np.ndarray,
    matrices: np.ndarray,
    choices: np.ndarray,
    starts: np.ndarray,
    points: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Carry a gradient back through the chaos game, from the last step to the first.

    Args:
        grad: The loss's gradient in the points, (T, B, 2).
        matrices: The linear parts of the maps, (N, 2, 2).
        choices: The map of each step of each trajectory, (T, B).
        starts: The points (B, 2) before the first step.
        points: The result (T, B, 2) of the forward pass.

    Returns:
        The gradients in the matrices (N, 2, 2), the offsets (N, 2) and the starts (B, 2).
    """
    maps = np.zeros((len(matrices), 6), matrices.dtype)
    maps[:, :4] = matrices.reshape(-1, 4)
    by_step = (len(choices), starts.size)
    adjoints = np.zeros_like(starts)

    def scan(part: slice) -> np.ndarray:
        return _chaos_game_backward_kernel(
            grad.reshape(by_step),
            maps.ravel(),
            choices,
            starts.ravel(),
            points.reshape(by_step),
            adjoints.ravel(),
            part.start,
            part.stop,
        )

    sums = in_threads(scan, _blocks(len(starts)))
    grad_maps = sum(sums, np.zeros(maps.size)).reshape(-1, 6).astype(starts.dtype)
    return grad_maps[:, :4].reshape(-1, 2, 2).copy(), grad_maps[:, 4:].copy(), adjoints


def _blocks(count: int) -> list[slice]:
    return spans(count, max(1, -(-count // _BLOCK)))


@kernel
def _chaos_game_kernel(
    maps: np.ndarray,
    choices: np.ndarray,
    starts: np.ndarray,
    points: np.ndarray,
    low: int,
    high: int,
) -> None:
    """Fill `points` (T, 2 B) for the trajectories from `low` to before `high`."""
    before = starts[2 * low : 2 * high]
    for step in range(len(choices)):
        chosen = choices[step, low:high]
        after = points[step, 2 * low : 2 * high]
        for i in range(len(chosen)):
            advance(maps, before, after, chosen[i], i)
        before = after


@kernel
def _chaos_game_backward_kernel(
    grad: np.ndarray,
    maps: np.ndarray,
    choices: np.ndarray,
    starts: np.ndarray,
    points: np.ndarray,
    adjoints: np.ndarray,
    low: int,
    high: int,
) -> np.ndarray:
    """Scan the trajectories from `low` to before `high` backward.

    Returns:
        Their gradient in the flat `maps`. That in their starts is left in `adjoints`.
    """
    # One step's sums are short enough for float32; the total is kept in float64.
    total = np.zeros(len(maps))
    sums = np.zeros_like(maps)
    adjoint = adjoints[2 * low : 2 * high]
    for step in range(len(choices) - 1, -1, -1):
        before = points[step - 1, 2 * low : 2 * high] if step else starts[2 * low : 2 * high]
        chosen = choices[step, low:high]
        step_grad = grad[step, 2 * low : 2 * high]
        for i in range(len(chosen)):
            retreat(maps, before, step_grad, adjoint, sums, chosen[i], i)
        for j in range(len(sums)):
            total[j] += sums[j]
            sums[j] = 0
    return total
