"""`fractal-lab describe`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from omegaconf import DictConfig

from fractal_lab.atomic import write_json
from fractal_lab.cli.codes import refuse_changes, show_maps, system_of
from fractal_lab.cli.describing.folder import describe_curves
from fractal_lab.cli.output import results_of, settings_of
from fractal_lab.errors import InputError
from fractal_lab.formats.pictures.picture import is_picture, write_figure, write_picture
from fractal_lab.formats.tables.writing import markdown
from fractal_lab.measure.description import Description, describe
from fractal_lab.systems import catalog
from fractal_lab.terminal import say

_NO_VALUE = {"similarity_dimension": "none: not all similitudes"}
_OF_CURVES = {
    **dict.fromkeys(("checkpoint", "unit", "exclude", "masks", "channel", "levels")),
    **dict.fromkeys(("pixel_size", "field_of_view", "structures", "width"), "auto"),
}
"""The settings that ask for a table of curves, with their defaults."""


def run(config: DictConfig) -> None:
    """Measure a code, a picture or a folder of pictures, and print and write the measures.

    Args:
        config: The settings of `conf/describe.yaml`.
    """
    source = Path(str(config.code))
    from_picture = is_picture(source)
    asked = [key for key, default in _OF_CURVES.items() if config[key] != default]
    # A folder may also have the name of a code of the catalog, as `out=fern` leaves one.
    is_folder = source.is_dir() and (bool(asked) or str(config.code) not in catalog.NAMES)
    if from_picture or is_folder:
        refuse_changes(config)
    elif asked:
        raise InputError(f"{asked[0]} is for pictures, and {source} is no picture and no folder.")
    if asked or is_folder:
        if config.against is not None:
            raise InputError("against is for a code or a plain picture, not for a table of curves.")
        describe_curves(config, source)
        return
    with results_of(config, "describe") as results:
        results.claim(("metrics.json", "boxes.png", "shape.png"), again=not results.finished)
        subject = source if from_picture else system_of(config)
        result = describe(subject, config.against, size=config.size, foreground=config.foreground)
        with results.replacing(settings_of(config)) as drafts:
            write_picture(drafts / "shape.png", 255 * result.shape.astype(np.uint8))
            write_figure(drafts / "boxes.png", _figure(result))
            write_json(drafts / "metrics.json", result.measures)
    rows = [
        {
            "measure": name.replace("_", " "),
            "value": _NO_VALUE.get(name, "none") if value is None else value,
        }
        for name, value in result.measures.items()
    ]
    say(markdown(rows))
    if not isinstance(subject, Path):
        say("")
        show_maps(subject)
    say(f"Wrote {results.folder / 'metrics.json'} and {results.folder / 'boxes.png'}")


def _figure(result: Description) -> Figure:
    """Return the shape beside a plot of its box counts, with the line that was fitted to them."""
    page = Figure((10, 5), layout="constrained")
    picture, plot = page.subplots(1, 2)
    picture.imshow(result.shape.view(np.uint8), cmap="gray", vmin=0, vmax=1)
    picture.set_axis_off()
    if result.boxes is None:
        plot.set_axis_off()
        return page
    dimension, across, counts = result.boxes
    level = np.exp(np.mean(np.log(counts) - dimension * np.log(across)))
    plot.loglog(across, counts, "o")
    plot.loglog(across, level * across**dimension, label=f"slope {dimension:.3f}")
    plot.set(xlabel="boxes across", ylabel="boxes touched")
    plot.legend()
    return page
