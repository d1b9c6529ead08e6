"""`fractal-lab fit`."""

import csv
from pathlib import Path

import numpy as np
from omegaconf import DictConfig

from fractal_lab.atomic import write_json
from fractal_lab.cli.codes import show_maps
from fractal_lab.cli.output import results_of, settings_of
from fractal_lab.errors import InputError, check_number, check_whole
from fractal_lab.formats.pictures.picture import is_picture, write_figure, write_picture
from fractal_lab.formats.points import MAX_POINTS, Cloud, points_on, read_points
from fractal_lab.formats.results.folder import Results
from fractal_lab.formats.tables.delimited import Columns
from fractal_lab.inverse.em.estimator import IFSDensity
from fractal_lab.inverse.em.report import assess, figure
from fractal_lab.measure.shape import read_shape
from fractal_lab.progress import progress
from fractal_lab.terminal import say

_MOST_HELD_OUT = 100_000


def run(config: DictConfig) -> float:
    """Fit a code to a point cloud or a picture, and write it with its metrics and a figure.

    Args:
        config: The settings of `conf/fit.yaml`.

    Returns:
        The negative log-likelihood of the held-out points.
    """
    with results_of(config, "fit") as results:
        return _fit(config, results)


def _fit(config: DictConfig, results: Results) -> float:
    source = Path(str(config.points))
    rng = np.random.default_rng(config.seed)
    settings = {key: config[key] for key in IFSDensity().get_params() if key in config}
    fit = IFSDensity(**settings, random_state=config.seed)
    fit.checked_depth(1)
    check_number("held_out", config.held_out, 0.01, 0.9)
    check_whole("samples", config.samples, 1, MAX_POINTS)
    from_picture = is_picture(source)
    files = ["code.json", "metrics.json", "fit.png"]
    if from_picture:
        files.append("shape.png")
    results.claim(files, again=not results.finished)

    shape = read_shape(source, config.foreground) if from_picture else None
    if shape is None:
        points, names = read_points(source, _columns(config.columns))
    elif config.columns is None:
        points, names = points_on(shape, config.samples, rng)
    else:
        raise InputError(f"{source} is a picture, so it has no columns to choose.")
    points = rng.permutation(points)
    held_out_count = int(np.clip(config.held_out * len(points), 1, _MOST_HELD_OUT))
    held_out, training = np.split(points, [held_out_count])
    if len(training) < fit.fewest_points:
        raise InputError(
            f"{source} has too few points: {len(points)}. {fit.maps} maps need "
            f"{fit.fewest_points}, besides those that are held out."
        )

    with progress(source.name) as report:
        fit.fit(training, report=report)
    metrics = assess(fit, training, held_out)
    metrics.update(columns=names, seed=config.seed)
    system = fit.system_.moved(1, np.zeros(len(names)), framed=from_picture)
    system.deviations = fit.system_.deviations
    with results.replacing(settings_of(config)) as drafts:
        write_figure(drafts / "fit.png", figure(Cloud(points, names), system, rng))
        if shape is not None:
            write_picture(drafts / "shape.png", shape)
        write_json(drafts / "metrics.json", metrics)
        system.save(drafts / "code.json")

    say(
        f"{metrics['verdict'].capitalize()}: {len(system)} maps on {len(points):,} points of "
        f"{', '.join(map(repr, names))}, detail error {fit.detail_error_:.3f}"
    )
    show_maps(system)
    if fit.advice_:
        say(fit.advice_)
    say(
        f"Held-out log-likelihood {metrics['log_likelihood']:.3f}; "
        f"spherical mixture {metrics['spherical_mixture_log_likelihood']:.3f}, "
        f"full mixture {metrics['full_mixture_log_likelihood']:.3f}\n"
        f"Wrote {results.folder / 'code.json'} and {results.folder / 'fit.png'}"
    )
    return -metrics["log_likelihood"]


def _columns(given: object) -> Columns:
    """Return the columns that are `given` as `a,b`, as `[a,b]` or as a list."""
    if given is None:
        return None
    text = str(given).strip()
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    cells = next(csv.reader(text.splitlines()[:1], skipinitialspace=True), [])
    return [cell[1:-1] if cell[:1] == cell[-1:] == "'" else cell for cell in cells]
