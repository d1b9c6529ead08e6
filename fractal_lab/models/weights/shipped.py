"""The weights that come with the package, whose names stand wherever a checkpoint's path does."""

import hashlib
from pathlib import Path
from typing import NamedTuple

from fractal_lab.atomic import PathLike
from fractal_lab.errors import InputError
from fractal_lab.formats.lineage import Lineage

FOLDER = Path(__file__).parent


class Shipped(NamedTuple):
    """A set of weights that comes with the package.

    Attributes:
        backbone: The name of its network.
        size: Pixels a side of the images that it learnt from. They are uint8 RGB.
        recipe: The overrides of `fractal-lab train` that make it. The U-Nets also began from
            earlier weights, and `cracks` is mixed with `branches`, as `docs/weights.md` says.
        task: What it learnt, as a lineage names that.
        images: The family of its images.
        seed: The seed of that run.
        sha256: The digest of its file.
        licence: The terms on which it may be used.
    """

    backbone: str
    size: int
    recipe: str
    task: str
    images: str
    seed: int
    sha256: str
    licence: str = "MIT"


SHIPPED = {
    "branches": Shipped(
        "slim",
        96,
        "experiment=branches model.lr=0.008 trainer.max_epochs=3",
        "segment",
        "branches",
        0,
        "94b324610c6cbffdd542e3fadaa1cedbb2742524ce3a9cc4fc0a55de6fd668ea",
    ),
    "cracks": Shipped(
        "slim",
        96,
        "experiment=cracks model.lr=0.008 trainer.max_epochs=3",
        "segment",
        "cracks",
        0,
        "24ab40e9bc0ad3f47637c7e2617befe12882d554c200c1f5c4b7198f03280a95",
    ),
    "laptop": Shipped(
        "compact",
        24,
        "experiment=laptop trainer.max_epochs=18",
        "contrastive",
        "ifs + fractal_leaves",
        0,
        "688a72e062bf83eed9755fa43e3356ae8a2593646442f24469b4e35746189e60",
    ),
}


def file_of(source: PathLike) -> PathLike:
    """Find the file that a path or a name of shipped weights stands for.

    Args:
        source: A path or such a name. A file of the user's comes before shipped weights.

    Returns:
        The shipped file, or else the `source` as it is.

    Raises:
        InputError: If the shipped file is missing, or does not have its digest.
    """
    shipped = SHIPPED.get(str(source))
    if shipped is None or Path(source).is_file():
        return source
    path = FOLDER / f"{source}.safetensors"
    if not path.is_file() or hashlib.sha256(path.read_bytes()).hexdigest() != shipped.sha256:
        raise InputError(f"{path} is missing or damaged. Install fractal-lab again.")
    return path


def shipped_lineage(source: PathLike) -> Lineage | None:
    """Return the lineage of the shipped weights that a `source` names, or None for a file."""
    if file_of(source) is source:
        return None
    shipped = SHIPPED[str(source)]
    return [{"task": shipped.task, "images": f"{shipped.images} (shipped as {source})"}]
