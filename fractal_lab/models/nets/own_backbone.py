"""A module of the user's own as a backbone."""

import torch
from torch import Tensor, nn

from fractal_lab.errors import InputError

MODULE = "module:"
"""How the name of such a backbone begins. The class's name follows, and is never imported."""
HEAD = frozenset(["head.weight", "head.bias"])


def name_of(module: nn.Module) -> str:
    """Return the name by which a checkpoint refers to a user's `module`."""
    return MODULE + type(module).__name__


def lacking_module(name: str) -> InputError:
    """Return the error to raise when the user's module of this `name` has not been handed over."""
    return InputError(
        f"Its backbone is a module of your own, {name.removeprefix(MODULE)}, and no file may name "
        "code to run. Give the module as backbone=, or to a command as "
        "backbone={_target_:your.Class}, which for train is under model."
    )


class WithHead(nn.Module):
    """A user's module with a linear head on it.

    Args:
        body: From normalized images (B, 3, size, size) to features (B, D), or to (B, D, H, W),
            which are then averaged.
        outputs: The number of the head's outputs.
        size: Pixels a side of the images. The body is tried on two of them, to find D.

    Raises:
        InputError: If the body cannot take such images, or gives no such features.
    """

    def __init__(self, body: nn.Module, outputs: int, size: int) -> None:
        super().__init__()
        self.body = body
        self.head: nn.Module = nn.Linear(_width(body, size), outputs)

    def forward(self, images: Tensor) -> Tensor:
        """Return the logits (B, outputs) of normalized `images` (B, 3, size, size)."""
        features = self.body(images)
        return self.head(features.mean(dim=(2, 3)) if features.ndim == 4 else features)

    def no_weight_decay(self) -> set[str]:
        """Return the names of the parameters that the body wants spared from weight decay."""
        listed = getattr(self.body, "no_weight_decay", set)
        return {f"body.{name}" for name in listed()}


@torch.no_grad()
def _width(body: nn.Module, size: int) -> int:
    """Return the number of features that a `body` gives for images of `size`."""
    name = type(body).__name__
    try:
        features = body.cpu().eval()(torch.zeros(2, 3, size, size))
    except (AssertionError, RuntimeError, TypeError, ValueError) as error:
        cause = (str(error).splitlines() or [type(error).__name__])[0]
        raise InputError(f"{name} cannot take images (B, 3, {size}, {size}): {cause}") from None
    if not isinstance(features, Tensor) or features.ndim not in (2, 4) or len(features) != 2:
        found = tuple(features.shape) if isinstance(features, Tensor) else type(features).__name__
        raise InputError(f"{name} must give features (B, D), but for two images it gives {found}.")
    return features.shape[1]
