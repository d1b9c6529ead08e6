"""SSIM, and LPIPS with real AlexNet weights, or a clear refusal."""

import os
import warnings
from pathlib import Path

import torch
from torch import Tensor, nn

from fractal_lab.errors import InputError
from fractal_lab.formats.tensors import load_tensors
from fractal_lab.ops import ssim

ALEXNET_VARIABLE = "FRACTAL_LAB_ALEXNET"


def similarity(first: Tensor, second: Tensor, follows: str = "code") -> Tensor:
    """Return the structural similarity (SSIM) of two pictures, as a scalar.

    Args:
        first: A picture (S, S) in [0, 1].
        second: The picture (S, S) with which it is compared.
        follows: `code` pads the pictures with zeros, as the splatting paper's code does. `text`
            counts only the windows that lie within them.
    """
    return ssim(first, second, follows == "code")


def distance(lpips: nn.Module, first: Tensor, second: Tensor, follows: str = "code") -> Tensor:
    """Return the perceptual distance (LPIPS) of two pictures, as a scalar.

    Args:
        lpips: The network that `load_lpips` gives.
        first: A grey picture (S, S) in [0, 1].
        second: The picture (S, S) with which it is compared.
        follows: `code` gives the pictures as they are to a network that expects [-1, 1], as the
            splatting paper's code does. `text` brings them to that range first.
    """
    first_batch = first.expand(1, 3, -1, -1)
    second_batch = second.expand(1, 3, -1, -1)
    return lpips(first_batch, second_batch, normalize=follows != "code").sum()


def load_lpips(alexnet: str | None = None) -> nn.Module:
    """Return the frozen LPIPS network. Its AlexNet has trained weights, and never random ones.

    Args:
        alexnet: A file with AlexNet's state dict in torchvision's layout. Without it, the weights
            come from the file that `FRACTAL_LAB_ALEXNET` names, or else from torchvision's cache or
            download.

    Raises:
        InputError: If the file holds other weights, or the download fails.
    """
    import lpips  # slow to import, and the default method never needs it

    path = alexnet or os.environ.get(ALEXNET_VARIABLE)
    state = load_tensors(Path(path)) if path else _download()
    with torch.random.fork_rng([]), warnings.catch_warnings(action="ignore"):
        network = lpips.LPIPS(net="alex", pnet_rand=True, verbose=False)
    # LPIPS cuts AlexNet into slices, and keeps each layer's number.
    layers = network.net.state_dict()
    sources = {key: f"features.{key.split('.', 1)[1]}" for key in layers}
    for key, source in sources.items():
        if getattr(state.get(source), "shape", None) != layers[key].shape:
            raise InputError(f"{path} does not hold torchvision's AlexNet: it lacks {source}.")
    network.net.load_state_dict({key: state[source] for key, source in sources.items()})
    return network.requires_grad_(False).eval()


def _download() -> dict[str, torch.Tensor]:
    from torchvision.models import AlexNet_Weights

    weights = AlexNet_Weights.IMAGENET1K_V1
    try:
        return dict(weights.get_state_dict(check_hash=True, weights_only=True))
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"LPIPS needs AlexNet's trained weights, and the download failed ({error}). Fetch "
            f"{weights.url} elsewhere, and name the file in {ALEXNET_VARIABLE}."
        ) from None
