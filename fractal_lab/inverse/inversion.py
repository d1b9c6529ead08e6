"""`invert`: from a picture to its code, by any method."""

import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from fractal_lab.atomic import PathLike, write_json
from fractal_lab.errors import InputError, check_choice, check_point, check_whole
from fractal_lab.formats.pictures.picture import encoded, write_picture
from fractal_lab.inverse.advice import advice_on, remark_on_units
from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.candidate import Candidate
from fractal_lab.inverse.comparison import comparison
from fractal_lab.inverse.driver import Search, drive
from fractal_lab.inverse.figure.axes import Axes
from fractal_lab.inverse.figure.boxes import Box, check_crop
from fractal_lab.inverse.figure.photograph import Photograph
from fractal_lab.inverse.figure.readings import Reading
from fractal_lab.inverse.history import History
from fractal_lab.inverse.named import named_method
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.plain.plainest import plainest
from fractal_lab.inverse.report import metrics_of
from fractal_lab.inverse.solver import KINDS, Request, Solver, checked_start
from fractal_lab.measure.ground import check_foreground
from fractal_lab.measure.shape import Source, read_picture
from fractal_lab.progress import Report, silent
from fractal_lab.systems.affine import IFS, plane_ifs
from fractal_lab.systems.notebook import as_html
from fractal_lab.systems.system import System

IN_UNITS = "code-in-units.json"


@dataclass(frozen=True)
class Inversion:
    """The result of `invert`: a code, how well it fits, and what it was compared with.

    A notebook shows it as the picture beside the code's own drawing, with the table of any maps.
    The picture's frame is the square [-1, 1]² around the whole picture, with y up.

    Attributes:
        system: The code, in the picture's frame: an `IFS`, a `Tree`, a `Julia` or an `LSystem`.
        metrics: The content of `metrics.json`: the code's `kind`, and how well it fits. Its
            `verdict` is `recovered` or `approximation`.
        shape: The coverage (H, W) that was read from the picture, from 0 to 1.
        reading: The same shape, with the parts of the picture that were set aside.
        photograph: The picture (H, W, 3), if the code has its colours.
        expected: The code drawn as the picture was, on a square in the picture's frame.
        history: The losses and the codes on the way, if the method goes by steps.
        in_units: The code in a plot's own coordinates, if its ticks or limits were given.
        picture: The untouched input, as colours (H, W, 3).

    Examples:
        >>> import fractal_lab as fl
        >>> result = fl.invert("fern.png")
        >>> close_up = fl.draw(result.system, 512, zoom=8)
        >>> result.save("runs/fern")
    """

    system: System
    metrics: dict[str, Any]
    shape: np.ndarray
    reading: Reading | None = None
    photograph: np.ndarray | None = None
    expected: np.ndarray | None = None
    history: History | None = None
    in_units: IFS | None = None
    picture: np.ndarray | None = None

    def save(self, folder: PathLike) -> None:
        """Write the result into a `folder`.

        The files are `metrics.json`, `comparison.png`, `shape.png` and `code.json`, which is
        written last. A `history` adds `loss.png` and `fit.gif`, and `in_units` adds
        `code-in-units.json`.
        """
        folder = Path(folder)
        picture = self._comparison()
        write_json(folder / "metrics.json", self.metrics)
        write_picture(folder / "comparison.png", picture)
        write_picture(folder / "shape.png", self.reading.picture() if self.reading else self.shape)
        if self.history:
            self.history.save(folder, self.shape, plane_ifs(self.system, "fitted by steps"))
        if self.in_units:
            self.in_units.save(folder / IN_UNITS)
        self.system.save(folder / "code.json")

    def _comparison(self) -> Image.Image:
        figure = self.reading.figure if self.reading else Reading.plain(self.shape)
        picture = self.shape[:, :, None] if self.picture is None else self.picture
        in_colour = self.photograph is not None
        return comparison(picture, figure, self.system, self.metrics, self.expected, in_colour)

    def _repr_png_(self) -> bytes:
        return encoded(self._comparison())

    def _repr_html_(self) -> str | None:
        table = (self.in_units or self.system).table()
        if table is None:
            return None
        return as_html(self._repr_png_(), table.rows, table.rule)


class Interrupted(KeyboardInterrupt):
    """Raised by `invert` after Ctrl-C or SIGTERM, with what it had found by then.

    Attributes:
        result: The inversion with the best code so far.
        signal: The number of the signal that stopped it.
    """

    def __init__(self, result: Inversion, signal: int = signal.SIGINT) -> None:
        super().__init__()
        self.result = result
        self.signal = signal


def invert(
    picture: PathLike | np.ndarray | Image.Image,
    method: str | Solver = "search",
    *,
    seed: int = 0,
    maps: int | None = None,
    start: IFS | PathLike | None = None,
    foreground: str = "auto",
    crop: Sequence[float] | None = None,
    mask: PathLike | np.ndarray | Image.Image | None = None,
    state: PathLike | None = None,
    report: Report = silent,
    checkpoint: PathLike | None = None,
    ablation: str | None = None,
    kind: str = "auto",
    loggers: Sequence[Any] = (),
    xticks: Sequence[float] | None = None,
    yticks: Sequence[float] | None = None,
    xlim: Sequence[float] | None = None,
    ylim: Sequence[float] | None = None,
    root: Sequence[float] | None = None,
    **settings: Any,
) -> Inversion:
    """Find the code that draws a picture: affine maps, a tree, a Julia set or an L-system.

    Args:
        picture: The path of a file, a PIL image or an array.
        method: A name as on the command line, such as `search` or `paper_small`, or a `Solver`.
        seed: The source of all randomness. The same seed gives the same code.
        maps: The most maps that the code may have. None leaves that to the method.
        start: An affine code to begin from, or its file. It is placed as `draw` would place it.
        foreground: What tells the shape from its ground: `auto`, `light`, `dark`, `alpha` or a
            colour.
        crop: The box [left, top, right, bottom] within which the shape lies, in shares of the
            picture's width and height.
        mask: A picture that is white on the subject and black elsewhere. It may have any size with
            the proportions of `picture`.
        state: A file in which a long method keeps its state, and from which it continues.
        report: Is called now and then with the share of the work that is done and a few words.
        checkpoint: A network that predicts codes. Its prediction is a start, in place of `start`.
        ablation: The name of a change to the named method, such as `no_lpips`.
        kind: The kind of code to find: `affine`, `tree`, `julia` or `lsystem`. `auto` tries all,
            unless `maps`, `start`, `mask` or the method asks for affine maps.
        loggers: Lightning loggers, which get the loss of a method that goes by steps.
        xticks: The values of the leftmost and the rightmost tick, if the picture is a plot. Given
            ticks or limits for both axes, the result has `in_units`.
        yticks: The values of the plot's lowest and highest tick.
        xlim: The values at the left and the right edge of the plot's axes, in place of `xticks`.
        ylim: The values at the bottom and the top edge of the plot's axes, in place of `yticks`.
        root: The point [x, y] at which a photographed tree, bolt or river begins, in shares of the
            picture's width and height. It asks for `kind="tree"`.
        **settings: Settings of the named method, such as `effort=2` or `splats={"sigma": 2}`.

    Returns:
        The best code that was found, with its metrics. `metrics["verdict"]` says whether it was
        `recovered` or is only an `approximation`.

    Raises:
        InputError: If the picture cannot be read, or an argument is wrong or excludes another.
        Interrupted: After Ctrl-C or SIGTERM. It is a `KeyboardInterrupt` whose `result` holds the
            best code so far.

    Examples:
        >>> import fractal_lab as fl
        >>> picture = fl.draw(fl.load("fern"), 512)
        >>> fl.invert(picture).system.save("fern.json")
        >>> by_splatting = fl.invert(picture, "paper_small", maps=4, steps=500)
    """
    check_whole("seed", seed, 0)
    check_choice("kind", kind, ("auto", *KINDS))
    proposal = None
    if checkpoint is not None:
        if start is not None:
            raise InputError("Give either start or checkpoint to begin from, not both.")
        start, proposal = _prediction(checkpoint, picture, foreground)
    axes = Axes(xticks, yticks, xlim, ylim)
    kind = _checked_kind(kind if root is None else _rooted(kind, root), maps, start, axes)
    start = checked_start(start, maps)
    check_foreground(foreground)
    check_crop(crop)

    observation = Observation(read_picture(picture), foreground, crop, mask)
    likeliest = observation.readings[0]
    if axes:  # ticks that cannot be found are refused before the work
        axes.units(observation.planes, likeliest.area)
    method = _built_method(method, ablation, settings)
    _check_abilities(method, kind, proposal, loggers)

    began = time.perf_counter()
    request = Request(seed, maps, start, kind=kind, root=root, proposal=proposal)
    request = replace(request, state=Path(state) if state else None, loggers=list(loggers))
    budget = Budget(report=report)
    with _stoppable(budget) as received:
        best, trial, verdict = drive(method, observation, request, budget)

    units = axes.units(observation.planes, _plot_area(best.guess, likeliest)) if axes else None
    best, in_units = plainest(best, verdict, units)
    metrics = metrics_of(best, trial, verdict)
    advice = advice_on(best, verdict, observation, request, isinstance(method, Search))
    metrics["advice"] = f"{advice} {remark_on_units(best, units)}".strip()
    metrics.update(seed=seed, seconds=time.perf_counter() - began, interrupted=budget.stopping)
    colours = _apply_colours(best, observation.photograph)
    result = Inversion(
        system=best.system,
        metrics=metrics,
        shape=best.guess.coverage,
        reading=best.guess,
        photograph=colours,
        expected=trial.canvas.placed(trial.drawing),
        history=best.history,
        in_units=in_units,
        picture=observation.photograph.colours,
    )
    if budget.stopping:
        raise Interrupted(result, *received)
    return result


def _prediction(
    checkpoint: PathLike, picture: Source, foreground: str
) -> tuple[IFS | None, System | None]:
    """Return a network's prediction as (start, None) if it has maps, or as (None, proposal)."""
    from fractal_lab.models.loading import predicted_code  # torch takes seconds to import

    prediction = predicted_code(checkpoint, picture, foreground)
    if prediction.has_maps:
        return plane_ifs(prediction, "a start"), None
    return None, prediction


def _rooted(kind: str, root: Sequence[float]) -> str:
    """Return the kind of code that has a `root`, and refuse another `kind`."""
    check_point("root", root, 1)
    if min(root) < 0 or kind not in ("auto", "tree"):
        raise InputError("root is a tree's, in shares of the picture from 0 to 1, such as [0.5,1].")
    return "tree"


def _checked_kind(kind: str, maps: int | None, start: IFS | PathLike | None, axes: Axes) -> str:
    """Return the kind of code to look for, and refuse one that the other arguments exclude."""
    needs_maps = maps is not None or start is not None or axes
    if needs_maps and kind not in ("auto", "affine"):
        raise InputError(f"maps, start and units belong to affine codes, and not to kind={kind}.")
    return "affine" if axes else kind


def _built_method(method: str | Solver, ablation: str | None, settings: dict[str, Any]) -> Solver:
    """Return the method of this name, or the given object, which takes no further settings."""
    if not isinstance(method, Solver):
        return named_method(method, ablation, settings)
    misplaced = list(settings)
    if ablation:
        misplaced.append("ablation")
    if misplaced:
        raise InputError(f"Give {', '.join(misplaced)} to the method object, not to invert.")
    return method


def _check_abilities(
    method: Solver, kind: str, proposal: System | None, loggers: Sequence[Any]
) -> None:
    """Refuse a method that cannot find the wanted kind of code, or has nothing for the loggers."""
    wanted = proposal.kind if proposal and kind == "auto" else kind
    if wanted not in ("auto", *method.kinds):
        raise InputError(f"This method finds no code of the kind {wanted}. Use method=search.")
    if loggers and not method.takes_steps:
        raise InputError("This method has no loss to log. Leave out the logger.")


def _plot_area(guess: Reading, likeliest: Reading) -> Box | None:
    """Return the plot area of a `guess`, or that of the `likeliest` if it keeps all of the ink."""
    is_whole = guess.area is None or guess.area.area == guess.coverage.size
    return likeliest.area if is_whole else guess.area


def _apply_colours(best: Candidate, photograph: Photograph) -> np.ndarray | None:
    """Give the maps of the `best` code a texture, if the picture is taken for a `photograph`.

    Returns:
        The picture's colours (H, W, 3) if the code is drawn in them, and otherwise None.
    """
    is_photograph = photograph.is_certain or (best.imitates and photograph.is_possible)
    if best.system.has_maps and is_photograph:
        best.system.texture = best.system.texture or photograph.texture(best.guess.coverage)
        return photograph.colours
    return photograph.colours if best.system.own_color == "photo" else None


@contextmanager
def _stoppable(budget: Budget) -> Iterator[list[int]]:
    """Let a first signal end the `budget` at the next step, and a second one stop the work at once.

    A signal that the program handles itself is left alone.

    Yields:
        A list that is empty until it gets the number of the first signal.
    """
    defaults = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    is_main = threading.current_thread() is threading.main_thread()
    taken_over = [
        number for number in defaults if is_main and signal.getsignal(number) == defaults[number]
    ]
    received: list[int] = []

    def restore() -> None:
        for number in taken_over:
            signal.signal(number, defaults[number])  # type: ignore[arg-type]

    def ask_to_stop(number: int, frame: object) -> None:
        budget.stopping = True
        received.append(number)
        restore()

    for number in taken_over:
        signal.signal(number, ask_to_stop)
    try:
        yield received
    finally:
        restore()
