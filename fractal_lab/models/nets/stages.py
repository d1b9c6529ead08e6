"""The stages of any convolutional backbone, whose features a U-Net's decoder takes in.

They are found by a trial run and read through hooks. timm's `features_only` would drop the head
and rename the layers, so stored checkpoints and exports would no longer load, and torchvision's
networks have no such mode.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.hooks import RemovableHandle

from fractal_lab.models.nets.own_backbone import WithHead


class Stages:
    """The last of a backbone's outer modules to give features at each resolution.

    Args:
        network: The backbone. It runs once on a black image, so put it in evaluation mode first.
        size: Pixels a side of its images.

    Attributes:
        names: The names of those modules in the network, the finest resolution first.
    """

    def __init__(self, network: nn.Module, size: int) -> None:
        self._outputs: dict[str, Tensor] = {}
        self._hooks: list[RemovableHandle] = []
        self.names = self._find(network, size)

    def tap(self, network: nn.Module) -> None:
        """Put a hook on each stage of the `network`, in place of any earlier hooks."""
        self._tap(network, self.names)

    def levels(self, network: nn.Module, images: Tensor) -> list[Tensor]:
        """Run the tapped `network`; return the `images` (B, 3, H, W) and each stage's output."""
        network(images)
        return [images, *(self._outputs.pop(name) for name in self.names)]

    @torch.no_grad()
    def _find(self, network: nn.Module, size: int) -> list[str]:
        depth = 3 if isinstance(network, WithHead) else 2  # a user's module lies under `body`
        outer = [name for name, _ in network.named_modules() if name and name.count(".") < depth]
        self._tap(network, outer)
        network(torch.zeros(1, 3, size, size))
        self._tap(network, [])

        name_by_side = {}
        for name, output in self._outputs.items():
            shape: tuple[int, ...] = getattr(output, "shape", ())
            is_feature_map = len(shape) == 4 and 1 < shape[2] == shape[3] < size
            if is_feature_map and "pool" not in name:
                name_by_side[shape[2]] = name
        self._outputs.clear()
        return [name_by_side[side] for side in sorted(name_by_side, reverse=True)]

    def _tap(self, network: nn.Module, names: list[str]) -> None:
        """Keep the outputs of the modules of these `names`, and of no others."""
        for hook in self._hooks:
            hook.remove()
        self._hooks = [
            network.get_submodule(name).register_forward_hook(self._keeper(name)) for name in names
        ]

    def _keeper(self, name: str) -> Callable[..., None]:
        """Return a forward hook that keeps its module's output under `name`."""

        def keep(module: nn.Module, inputs: Any, output: Tensor) -> None:
            self._outputs[name] = output

        return keep
