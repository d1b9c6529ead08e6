"""Measuring one mask, or one photograph through a network, and writing what it shows."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from omegaconf import DictConfig
from PIL import Image

from fractal_lab.cli.output import settings_of
from fractal_lab.data.index.mask_sets import read_field
from fractal_lab.errors import InputError, about, check_choice
from fractal_lab.formats.pictures.picture import write_picture
from fractal_lab.formats.pictures.pixels import read_pixels
from fractal_lab.measure.curves.masks import FOREGROUNDS, mask_in
from fractal_lab.measure.curves.measures import Curves, measure_curves
from fractal_lab.measure.curves.pictures import fit_picture, overlay

_FOR_PHOTOGRAPHS = {
    "structures": "auto",
    "width": "auto",
    "channel": None,
    "levels": None,
    "masks": None,
}


class _Found(NamedTuple):
    """The curves of a picture, before they are measured."""

    picture: Image.Image
    mask: np.ndarray
    depth: np.ndarray | None
    field: np.ndarray | None
    cells: dict[str, Any]


class Measurer:
    """Measures pictures as a command's settings ask.

    Args:
        config: The settings of `conf/describe.yaml`.

    Raises:
        InputError: If a setting is not for such pictures, or the network is no segmenter of two
            classes.
    """

    def __init__(self, config: DictConfig) -> None:
        check_choice("foreground", config.foreground, FOREGROUNDS)
        self._foreground = config.foreground
        self._network: Any = None
        self._finds_field = config.field_of_view == "auto"
        self._field = None
        if config.field_of_view not in ("auto", False):
            if not Path(str(config.field_of_view)).is_file():
                raise InputError("field_of_view must be auto, false, or the file of a mask.")
            self._field = read_field(str(config.field_of_view))
        if config.checkpoint is None:
            for key, default in _FOR_PHOTOGRAPHS.items():
                if config[key] != default:
                    raise InputError(f"{key} is for photographs. Add checkpoint=branches.")
            return
        from fractal_lab.cli import networks  # which imports torch

        self._network = networks.curve_network(config, "auto" if self._finds_field else False)
        self._reader = self._network.reader(**settings_of(config, ["levels", "channel"]))

    def files_of(self, name: str) -> list[str]:
        """Return the pictures that are written for the input that is called `name`."""
        folders = ("skeletons", "fits", "masks") if self._network else ("skeletons", "fits")
        return [f"{folder}/{name}.png" for folder in folders]

    def measure(
        self,
        path: Path,
        page: int | None,
        pixel_size: float,
        files: list[Path],
        correction: Path | None,
    ) -> tuple[Curves, dict[str, Any]]:
        """Measure a picture, and write its pictures.

        Args:
            path: Its file.
            page: Its place in a stack, counted from 1.
            pixel_size: The side of its pixels.
            files: Where its `files_of` go.
            correction: The user's mask of a photograph, in place of the network's.

        Returns:
            Its measures, and the cells that a network adds to its row.
        """
        if self._network:
            found = self._in_photograph(path, page, correction)
        else:
            found = self._in_mask(path, page)
        field = found.field if self._field is None else self._field
        with about(path):
            curves = measure_curves(
                found.mask, found.depth, pixel_size=pixel_size, field_of_view=field
            )
        write_picture(files[0], overlay(found.picture, curves, field), is_photograph=True)
        write_picture(files[1], fit_picture(curves), is_photograph=True)
        if self._network:
            write_picture(
                files[2], Image.fromarray(found.mask & (True if field is None else field))
            )
        return curves, found.cells

    def _in_mask(self, path: Path, page: int | None) -> _Found:
        pixels = read_pixels(path, page)
        with about(path):
            mask = mask_in(pixels, self._foreground)
        return _Found(Image.fromarray(np.uint8(110) * mask).convert("RGB"), mask, None, None, {})

    def _in_photograph(self, path: Path, page: int | None, correction: Path | None) -> _Found:
        from fractal_lab.models.curves import curves_in, curves_of  # which imports torch

        picture = self._reader.read(path, page)
        if correction is None:
            found = curves_in(picture, self._network)
        else:
            mask = self._in_mask(correction, None).mask
            if mask.shape[::-1] != picture.size:
                raise InputError(f"{correction} has another size than {path}.")
            found = curves_of(picture, mask)
        cells = {"structures": found.structures, "doubt": found.doubt}
        field = found.field_of_view if self._finds_field else None
        return _Found(picture, found.mask, found.depth, field, cells)
