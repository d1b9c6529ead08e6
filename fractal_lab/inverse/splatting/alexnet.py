"""LPIPS from one fixed grey picture, whose features are computed once.

Both versions give what `perceptual.distance` gives, to rounding.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad, pixel_unshuffle

from fractal_lab.inverse.perceptual import distance
from fractal_lab.ops.cpu import features
from fractal_lab.ops.cpu.winograd import Filters

_BLOCK = 4
"""The stride of AlexNet's first filter, in pixels."""


def distance_from(lpips: Any, target: Tensor, follows: str) -> Callable[[Tensor], Tensor]:
    """Prepare the fastest way to measure LPIPS from one target.

    Args:
        lpips: The network that `load_lpips` gives.
        target: A grey picture (S, S) in [0, 1].
        follows: `code` or `text`, as for `perceptual.distance`.

    Returns:
        A differentiable function from a picture (S, S) to its distance from the target, a scalar.
    """
    if target.requires_grad:
        return lambda image: distance(lpips, image, target, follows)
    if target.device.type == "cpu" and target.dtype == torch.float32:
        return CpuDistance(lpips, target, follows)
    return PlainDistance(lpips, target, follows)


class PlainDistance:
    """LPIPS from one target, with PyTorch's own layers, on any device.

    Args:
        lpips: The network that `load_lpips` gives.
        target: A grey picture (S, S) in [0, 1].
        follows: `code` or `text`, as for `perceptual.distance`.
    """

    def __init__(self, lpips: Any, target: Tensor, follows: str) -> None:
        self.lpips = lpips
        self.follows = follows
        self.targets = self._normalized_features(target)

    def __call__(self, image: Tensor) -> Tensor:
        """Return the distance of an `image` (S, S) from the target, as a scalar."""
        layers = zip(self.lpips.lins, self._normalized_features(image), self.targets, strict=True)
        distances = [weigh((found - wanted) ** 2).mean() for weigh, found, wanted in layers]
        return torch.stack(distances).sum()

    def _normalized_features(self, picture: Tensor) -> list[Tensor]:
        layers = self.lpips.net(_network_input(self.lpips, picture, self.follows))
        return [_normalized(layer, 1) for layer in layers]


class _Layer(NamedTuple):
    """One of AlexNet's five convolutions, in the form that the CPU kernels take.

    Attributes:
        is_pooled: Whether max pooling comes before it.
        forward: The convolution, without its bias.
        backward: Its transpose, which carries a gradient back.
        bias: Shape (C,).
        weights: The weight (C,) of each of its channels in the distance.
    """

    is_pooled: bool
    forward: Filters
    backward: Filters
    bias: np.ndarray
    weights: np.ndarray


def _cpu_layer(part: Any, weigh: Any) -> _Layer:
    """Convert one `part` of LPIPS's AlexNet, and the module that is to `weigh` its channels."""
    (convolution,) = (each for each in part if isinstance(each, nn.Conv2d))
    filters = convolution.weight.detach()
    padding = int(convolution.padding[0])
    if convolution.stride[0] > 1:
        # 11 x 11 pixels become 3 x 3 blocks, and `CpuDistance._blocks` does the padding.
        filters = pixel_unshuffle(pad(filters, (0, 1, 0, 1)), _BLOCK)
        padding = 0
    mirrored = filters.flip(2, 3).transpose(0, 1)
    return _Layer(
        is_pooled=any(isinstance(each, nn.MaxPool2d) for each in part),
        forward=Filters(filters.numpy(), padding),
        backward=Filters(mirrored.numpy(), filters.shape[-1] - 1 - padding),
        bias=convolution.state_dict()["bias"].numpy(),
        weights=weigh.model[-1].weight.detach().flatten().numpy(),
    )


class CpuDistance:
    """LPIPS from one target on the CPU, by Winograd's convolution, with a quarter of the products.

    The gradient is found along with the value. That convolution needs a stride of 1, and the first
    filter has one of 4, so it is applied to blocks of 4 x 4 pixels that are taken as channels.

    Args:
        lpips: The network that `load_lpips` gives.
        target: A grey float32 picture (S, S) in [0, 1].
        follows: `code` or `text`, as for `perceptual.distance`.
    """

    def __init__(self, lpips: Any, target: Tensor, follows: str) -> None:
        self.lpips = lpips
        self.follows = follows
        parts = zip(lpips.net.children(), lpips.lins, strict=True)
        self.layers = [_cpu_layer(part, weigh) for part, weigh in parts]
        _, outputs = self._activations(self._blocks(target))
        self.targets = [_normalized(torch.from_numpy(each), 2).numpy() for each in outputs]

    def __call__(self, image: Tensor) -> Tensor:
        """Return the distance of an `image` (S, S) from the target, as a scalar."""
        return _WithGradient.apply(self._blocks(image), self._value_and_gradient)

    def _blocks(self, picture: Tensor) -> Tensor:
        """Return the network's padded input as blocks (H, W, 48), each 3 colours of 4 x 4 pixels.

        A row that is left over lies under no filter.
        """
        # With 2 pixels of padding, the first filter has (side - 7) // 4 + 1 places, of 3 blocks.
        below, right = (_BLOCK * ((side - 7) // _BLOCK + 3) - side - 2 for side in picture.shape)
        colours = pad(_network_input(self.lpips, picture, self.follows), (2, right, 2, below))
        blocks = colours[0].unflatten(1, (-1, _BLOCK)).unflatten(3, (-1, _BLOCK))
        return blocks.permute(1, 3, 0, 2, 4).flatten(2)

    def _activations(self, blocks: Tensor) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Return what goes into each convolution, and what comes out of its rectifier."""
        inputs = []
        outputs = []
        activation = blocks.detach().numpy()
        for layer in self.layers:
            if layer.is_pooled:
                activation = features.pool(activation)
            inputs.append(activation)
            activation = layer.forward(activation)
            features.rectify(activation, layer.bias)
            outputs.append(activation)
        return inputs, outputs

    def _value_and_gradient(self, blocks: Tensor, needs_grad: bool) -> tuple[float, np.ndarray]:
        """Return the distance, and its gradient in the `blocks`, which is 0 unless `needs_grad`."""
        inputs, outputs = self._activations(blocks)
        value = 0.0
        grad = np.zeros_like(outputs[-1])
        for k, layer in reversed(list(enumerate(self.layers))):
            value += features.compare(outputs[k], self.targets[k], layer.weights, grad)
            grad = layer.backward(grad) if needs_grad else np.zeros_like(inputs[k])
            if layer.is_pooled:
                grad = features.unpool(grad, inputs[k], outputs[k - 1])
        return value, grad


class _WithGradient(torch.autograd.Function):
    """Lets autograd use a function that returns both a number and, on request, its gradient."""

    @staticmethod
    def forward(ctx: Any, given: Tensor, function: Callable[..., Any]) -> Tensor:
        value, ctx.gradient = function(given, ctx.needs_input_grad[0])
        return given.new_tensor(value)

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, None]:
        return torch.from_numpy(ctx.gradient) * grads[0], None


def _network_input(lpips: Any, picture: Tensor, follows: str) -> Tensor:
    """Return a grey `picture` (H, W) as the standardized colours (1, 3, H, W) of AlexNet."""
    if follows != "code":
        picture = 2 * picture - 1
    return lpips.scaling_layer(picture[None, None])


def _normalized(layer: Tensor, axis: int) -> Tensor:
    """Return a `layer` with each pixel's features, which lie along `axis`, of unit length."""
    return layer / (torch.linalg.vector_norm(layer, dim=axis, keepdim=True) + features.EPSILON)
