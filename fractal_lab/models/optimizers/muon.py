"""Muon (Jordan et al., 2024) for convolution kernels, with AdamW for all else.

PyTorch's takes only matrices. It and timm's work in bfloat16, which most CPUs emulate slowly.
"""

from typing import Any

import torch
from torch import Tensor
from typing_extensions import override

_QUINTIC = (3.4445, -4.7750, 2.0315)
"""The coefficients of x, x^3 and x^5 in the polynomial that is applied to the singular values."""
_ITERATIONS = 4
_ADAM_SHARE = 0.1
"""AdamW's rate, as a share of Muon's."""


def orthogonalized(matrix: Tensor) -> Tensor:
    """Return a `matrix` with its singular values brought near 1, by Newton-Schulz iterations."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalized(matrix.T).T
    a, b, c = _QUINTIC
    result = matrix / (matrix.norm() + 1e-12)
    for _ in range(_ITERATIONS):
        gram = result @ result.T
        higher_terms = torch.addmm(gram, gram, gram, beta=b, alpha=c)
        result = torch.addmm(result, higher_terms, result, beta=a)
    return result


class Muon(torch.optim.AdamW):
    """Moves each convolution kernel along its orthogonalized momentum, and all else by AdamW.

    A kernel keeps its norm. Otherwise it would grow unseen behind its batch norm, and a later
    fine-tuning could hardly move it.

    Args:
        groups: The groups of parameters, as for any of PyTorch's optimizers.
        lr: The share of its own norm by which a kernel moves in a step. AdamW takes a tenth of it.
        momentum: The Nesterov momentum of the kernels.
    """

    def __init__(self, groups: list[dict[str, Any]], lr: float, momentum: float) -> None:
        super().__init__(groups, lr)
        self.momentum = momentum

    @override
    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        rates = [group["lr"] for group in self.param_groups]
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.ndim == 4 and parameter.grad is not None:
                    self._turn(parameter, group["lr"])
                    parameter.grad = None  # so that AdamW leaves it alone
            group["lr"] *= _ADAM_SHARE
        super().step()
        for group, rate in zip(self.param_groups, rates, strict=True):
            group["lr"] = rate
        return loss

    def _turn(self, kernel: Any, rate: float) -> None:
        """Move a `kernel` by the share `rate` of its norm, and scale it back to that norm."""
        state = self.state[kernel]
        norm = kernel.norm()
        if not state:
            state.update(step=torch.zeros(()), average=torch.zeros_like(kernel))
        average = state["average"]
        average.lerp_(kernel.grad, 1 - self.momentum)
        ahead = kernel.grad.lerp(average, self.momentum)
        with torch.autocast(kernel.device.type, enabled=False):
            step = orthogonalized(ahead.reshape(len(kernel), -1)).reshape(kernel.shape)
        kernel.sub_(step * (rate * norm / (step.norm() + 1e-12)))
        kernel.mul_(norm / (kernel.norm() + 1e-12))
