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


def distance_from(lpips: Any, target: Tensor, follows: str) -> Callable[[Tensor], Tensor]:
    """The function that gives a picture's distance from the `target` (S, S)."""
    if target.requires_grad:
        return lambda image: distance(lpips, image, target, follows)
    is_tuned = target.device.type == "cpu" and target.dtype == torch.float32
    return (CpuDistance if is_tuned else PlainDistance)(lpips, target, follows)


class PlainDistance:
    """With PyTorch's own layers, on any device."""

    def __init__(self, lpips: Any, target: Tensor, follows: str) -> None:
        self.lpips, self.follows = lpips, follows
        self.targets = self._normalized_features(target)

    def __call__(self, image: Tensor) -> Tensor:
        layers = zip(self.lpips.lins, self._normalized_features(image), self.targets, strict=True)
        return torch.stack(
            [weigh((own - theirs) ** 2).mean() for weigh, own, theirs in layers]
        ).sum()

    def _normalized_features(self, picture: Tensor) -> list[Tensor]:
        layers = self.lpips.net(_network_input(self.lpips, picture, self.follows))
        return [_normalized(layer, 1) for layer in layers]


class _Layer(NamedTuple):
    is_pooled: bool  # before its convolution
    forward: Filters
    backward: Filters
    bias: np.ndarray
    weights: np.ndarray  # of its channels in the distance


class CpuDistance:
    """With a quarter of the products, and with the gradient found along with the value.

    The first filter has a stride of 4. On blocks of 4 x 4 pixels, taken as channels, it has none.
    """

    def __init__(self, lpips: Any, target: Tensor, follows: str) -> None:
        self.lpips, self.follows, self.layers = lpips, follows, []
        for part, weigh in zip(lpips.net.children(), lpips.lins, strict=True):
            (convolution,) = (each for each in part if isinstance(each, nn.Conv2d))
            weights, padding = convolution.weight.detach(), int(convolution.padding[0])
            if convolution.stride[0] > 1:
                weights, padding = pixel_unshuffle(pad(weights, (0, 1, 0, 1)), 4), 0
            mirrored = weights.flip(2, 3).transpose(0, 1)
            layer = _Layer(
                any(isinstance(each, nn.MaxPool2d) for each in part),
                Filters(weights.numpy(), padding),
                Filters(mirrored.numpy(), weights.shape[-1] - 1 - padding),
                convolution.state_dict()["bias"].numpy(),
                weigh.model[-1].weight.detach().flatten().numpy(),
            )
            self.layers.append(layer)
        outputs = self._activations(self._blocks(target))[1]
        self.targets = [_normalized(torch.from_numpy(each), 2).numpy() for each in outputs]

    def __call__(self, image: Tensor) -> Tensor:
        return _WithGradient.apply(self._blocks(image), self._value_and_gradient)

    def _blocks(self, picture: Tensor) -> Tensor:
        """(H, W, 48): the padded input. A row that is left over lies under no filter."""
        after = [4 * ((side - 7) // 4 + 3) - side - 2 for side in picture.shape]
        colours = pad(_network_input(self.lpips, picture, self.follows), (2, after[1], 2, after[0]))
        blocks = colours[0].unflatten(1, (-1, 4)).unflatten(3, (-1, 4))
        return blocks.permute(1, 3, 0, 2, 4).flatten(2)

    def _activations(self, blocks: Tensor) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """What goes into each convolution, and what comes out of its rectifier."""
        inputs, outputs, last = [], [], blocks.detach().numpy()
        for layer in self.layers:
            inputs.append(features.pool(last) if layer.is_pooled else last)
            outputs.append(last := layer.forward(inputs[-1]))
            features.rectify(last, layer.bias)
        return inputs, outputs

    def _value_and_gradient(self, blocks: Tensor, wanted: bool) -> tuple[float, np.ndarray]:
        inputs, outputs = self._activations(blocks)
        value, grad = 0.0, np.zeros_like(outputs[-1])
        for k, layer in reversed(list(enumerate(self.layers))):
            value += features.compare(outputs[k], self.targets[k], layer.weights, grad)
            grad = layer.backward(grad) if wanted else np.zeros_like(inputs[k])
            if layer.is_pooled:
                grad = features.unpool(grad, inputs[k], outputs[k - 1])
        return value, grad


class _WithGradient(torch.autograd.Function):
    """A number whose function returns its gradient too, if that is wanted."""

    @staticmethod
    def forward(ctx: Any, given: Tensor, function: Callable[..., Any]) -> Tensor:
        value, ctx.gradient = function(given, ctx.needs_input_grad[0])
        return given.new_tensor(value)

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, None]:
        return torch.from_numpy(ctx.gradient) * grads[0], None


def _network_input(lpips: Any, picture: Tensor, follows: str) -> Tensor:
    return lpips.scaling_layer((picture if follows == "code" else 2 * picture - 1)[None, None])


def _normalized(layer: Tensor, axis: int) -> Tensor:
    return layer / (torch.linalg.vector_norm(layer, dim=axis, keepdim=True) + features.EPSILON)
