"""The `chaos_game` operator."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from fractal_lab.compiled import draw_seed, kernel, scramble
from fractal_lab.ops.backends import backend
from fractal_lab.systems.orbit import TABLE_BITS, choice_table


def chaos_game(matrices: Tensor, offsets: Tensor, choices: Tensor, starts: Tensor) -> Tensor:
    """Run B trajectories of the chaos game for T steps.

    Differentiable in `matrices`, `offsets` and `starts`.

    Args:
        matrices: The linear parts of the maps, (N, 2, 2), float32 or float64.
        offsets: Their offsets (N, 2), of the same type.
        choices: The map of each step of each trajectory: integers (T, B) in [0, N).
        starts: The points (B, 2) before the first step, of the same type as `matrices`.

    Returns:
        Points (T, B, 2). Point t is map `choices[t]` applied to point t - 1.

    Raises:
        ValueError: If the shapes or the types do not fit together.
    """
    return _forward(matrices, offsets, choices, starts)


def draw_choices(
    probabilities: np.ndarray, length: int, trajectories: int, rng: np.random.Generator
) -> Tensor:
    """Draw random `choices` for `chaos_game`.

    Args:
        probabilities: How often each map is chosen, shape (N,).
        length: The number of steps.
        trajectories: The number of trajectories.
        rng: The source of randomness.

    Returns:
        Int16 indices of maps (length, trajectories), on the CPU.
    """
    choices = np.empty((length, trajectories), np.int16)
    _choose(choice_table(probabilities), draw_seed(rng), choices.ravel())
    return torch.from_numpy(choices)


@kernel
def _choose(table: np.ndarray, seed: np.uint32, choices: np.ndarray) -> None:
    # The hash vectorizes in a loop of its own, and each word serves two choices.
    words = np.empty(512, np.uint32)
    halves = words.view(np.uint16)
    for first in range(0, len(choices), len(halves)):
        counter = np.uint32(seed + first // 2)
        block = choices[first : first + len(halves)]
        for i in range(len(words)):
            words[i] = scramble(np.uint32(counter + i))
        for i in range(len(block)):
            block[i] = table[halves[i] >> (16 - TABLE_BITS)]


def _check(matrices: Tensor, offsets: Tensor, choices: Tensor, starts: Tensor) -> None:
    if (
        matrices.shape[1:] != (2, 2)
        or offsets.shape != matrices.shape[:2]
        or choices.ndim != 2
        or starts.shape != (choices.shape[1], 2)
    ):
        shapes = [tuple(tensor.shape) for tensor in (matrices, offsets, choices, starts)]
        raise ValueError(
            f"chaos_game needs shapes (N, 2, 2), (N, 2), (T, B), (B, 2), not {shapes}."
        )
    dtypes = {matrices.dtype, offsets.dtype, starts.dtype}
    if dtypes not in ({torch.float32}, {torch.float64}) or choices.is_floating_point():
        raise ValueError("chaos_game needs integer choices, and the rest all float32 or float64.")


@torch.library.custom_op("fractal_lab::chaos_game", mutates_args=())
def _forward(matrices: Tensor, offsets: Tensor, choices: Tensor, starts: Tensor) -> Tensor:
    _check(matrices, offsets, choices, starts)
    return backend(starts.device).chaos_game(matrices, offsets, choices, starts)


@_forward.register_fake
def _forward_shape(matrices: Tensor, offsets: Tensor, choices: Tensor, starts: Tensor) -> Tensor:
    _check(matrices, offsets, choices, starts)
    return starts.new_empty((*choices.shape, 2))


@torch.library.custom_op("fractal_lab::chaos_game_backward", mutates_args=())
def _backward(
    grad: Tensor, matrices: Tensor, choices: Tensor, starts: Tensor, points: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    return backend(grad.device).chaos_game_backward(grad, matrices, choices, starts, points)


@_backward.register_fake
def _backward_shape(
    grad: Tensor, matrices: Tensor, choices: Tensor, starts: Tensor, points: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    count = matrices.shape[0]
    return grad.new_empty((count, 2, 2)), grad.new_empty((count, 2)), grad.new_empty(starts.shape)


def _remember(ctx: Any, inputs: tuple[Tensor, ...], output: Tensor) -> None:
    matrices, _, choices, starts = inputs
    ctx.save_for_backward(matrices, choices, starts, output)


def _gradients(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, None, Tensor]:
    grad_matrices, grad_offsets, grad_starts = _backward(grad, *ctx.saved_tensors)
    return grad_matrices, grad_offsets, None, grad_starts


_forward.register_autograd(_gradients, setup_context=_remember)
