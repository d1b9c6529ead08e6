"""The weights that come with the package, whose names stand wherever a checkpoint's path does."""

import hashlib
from pathlib import Path
from typing import NamedTuple

from fractal_lab.atomic import PathLike
from fractal_lab.errors import InputError

FOLDER = Path(__file__).parent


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
        "1661ce45969837c46bb8cbe8a9fd8819b8f5a0c8c69a3a8af9eba88f9ed19582",
    ),
    "laptop": Shipped(
        "compact",
        24,
        "experiment=laptop trainer.max_epochs=18",
        0,
        "688a72e062bf83eed9755fa43e3356ae8a2593646442f24469b4e35746189e60",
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
