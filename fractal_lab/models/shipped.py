"""The weights that come with the package, whose names stand wherever a checkpoint's path does."""

import hashlib
from pathlib import Path
from typing import NamedTuple

from fractal_lab.errors import InputError
from fractal_lab.formats.atomic import PathLike

FOLDER = Path(__file__).with_name("weights")


class Shipped(NamedTuple):
    """A set of weights.

    Attributes:
        size: Pixels a side of the images that it learnt from. They are uint8 RGB.
        recipe: The overrides of `fractal-lab train` that make it, with its `seed`.
    """

    backbone: str
    size: int
    recipe: str
    seed: int
    sha256: str
    licence: str = "MIT"


SHIPPED = {
    "branches": Shipped(
        "slim",
        96,
        "experiment=branches",
        0,
        "bf39a071bc53b0ead6d6c8c03c1df488812f66874724771a90624354d268929f",
    ),
    "laptop": Shipped(
        "compact",
        24,
        "experiment=laptop trainer.max_epochs=18",
        0,
        "147d6480cac6e90dec949f8409fa824c8f4ab0289530c78a77b363f6273f4d51",
    ),
}


def file_of(source: PathLike) -> PathLike:
    """The shipped file that `source` names, unless the user has a file of that name."""
    if str(source) not in SHIPPED or Path(source).is_file():
        return source
    path = FOLDER / f"{source}.safetensors"
    if (
        not path.is_file()
        or hashlib.sha256(path.read_bytes()).hexdigest() != SHIPPED[str(source)].sha256
    ):
        raise InputError(f"{path} is missing or damaged. Install fractal-lab again.")
    return path
