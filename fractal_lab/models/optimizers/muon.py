"""Muon (Jordan et al., 2024) for convolution kernels, with AdamW for all else.

PyTorch's takes only matrices. It and timm's work in bfloat16, which most CPUs emulate slowly.
"""

from typing import Any

import torch
from torch import Tensor

_QUINTIC, _ITERATIONS = (3.4445, -4.7750, 2.0315), 4
_ADAM_SHARE = 0.1
"""AdamW's rate, as a share of Muon's."""


def orthogonalized(matrix: Tensor) -> Tensor:
    """A matrix with the same singular vectors, and singular values near 1, by Newton-Schulz."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalized(matrix.T).T
    (a, b, c), result = _QUINTIC, matrix / (matrix.norm() + 1e-12)
    for _ in range(_ITERATIONS):
        gram = result @ result.T
        result = torch.addmm(result, torch.addmm(gram, gram, gram, beta=b, alpha=c), result, beta=a)
    return result


class Muon(torch.optim.AdamW):
    """`lr` is the share of its own norm by which a kernel moves in a step.

    A kernel keeps its norm. Otherwise it would grow unseen behind its batch norm, and a later
    fine-tuning could hardly move it.
    """

    def __init__(self, groups: list[dict[str, Any]], lr: float, momentum: float) -> None:
        super().__init__(groups, lr)
        self.momentum = momentum

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        rates = [group["lr"] for group in self.param_groups]
        for group in self.param_groups:
            for kernel in (p for p in group["params"] if p.ndim == 4 and p.grad is not None):
                self._turn(kernel, group["lr"])
                kernel.grad = None  # so that AdamW leaves it alone
            group["lr"] *= _ADAM_SHARE
        super().step()
        for group, rate in zip(self.param_groups, rates, strict=True):
            group["lr"] = rate
        return loss

    def _turn(self, kernel: Any, rate: float) -> None:
        state, norm = self.state[kernel], kernel.norm()
        if not state:
            state.update(step=torch.zeros(()), average=torch.zeros_like(kernel))
        ahead = kernel.grad.lerp(
            state["average"].lerp_(kernel.grad, 1 - self.momentum), self.momentum
        )
        with torch.autocast(kernel.device.type, enabled=False):
            step = orthogonalized(ahead.reshape(len(kernel), -1)).reshape(kernel.shape)
        kernel.sub_(step * (rate * norm / (step.norm() + 1e-12)))
        kernel.mul_(norm / (kernel.norm() + 1e-12))
