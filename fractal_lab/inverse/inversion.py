"""`invert`: from a picture to its code, by any method."""

import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from fractal_lab.atomic import PathLike, write_json
from fractal_lab.errors import InputError, check_choice, check_whole
from fractal_lab.formats.pictures.picture import encoded, write_picture
from fractal_lab.inverse.comparison import comparison
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.driver import Search
from fractal_lab.inverse.figure.axes import Axes
from fractal_lab.inverse.figure.boxes import Box, check_crop
from fractal_lab.inverse.figure.readings import Reading
from fractal_lab.inverse.history import History
from fractal_lab.inverse.method import KINDS, Method, Task, checked_start
from fractal_lab.inverse.named import named_method
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.plain.plainest import plainest
from fractal_lab.inverse.report import metrics_of
from fractal_lab.measure.ground import check_foreground
from fractal_lab.measure.shape import read_picture
from fractal_lab.progress import Report, silent
from fractal_lab.systems.affine import IFS, plane_ifs
from fractal_lab.systems.notebook import as_html
from fractal_lab.systems.system import System

IN_UNITS = "code-in-units.json"


@dataclass(frozen=True)
class Inversion:
    """The result of `invert`.

    Attributes:
        system: The code, in the picture's frame.
        metrics: Its `kind`, and how well it fits; `verdict` is `recovered` or `approximation`.
        shape: The coverage (H, W) that was read from the picture.
        reading: The same, with what was set aside.
        photograph: The picture (H, W, 3), if the code has its colours.
        expected: The code drawn as the picture was, on a square in the picture's frame.
        history: The losses and the codes on the way, if the method goes by steps.
        in_units: The code in a plot's own coordinates, if its ticks or limits were given.
    """

    system: System
    metrics: dict[str, Any]
    shape: np.ndarray
    reading: Reading | None = None
    photograph: np.ndarray | None = None
    expected: np.ndarray | None = None
    history: History | None = None
    in_units: IFS | None = None

    def save(self, folder: PathLike) -> None:
        """Write `metrics.json`, the pictures and, last, `code.json`."""
        folder, picture = Path(folder), self._comparison()
        write_json(folder / "metrics.json", self.metrics)
        write_picture(folder / "comparison.png", picture)
        write_picture(folder / "shape.png", self.reading.picture() if self.reading else self.shape)
        if self.history:
            self.history.save(folder, self.shape, plane_ifs(self.system, "fitted by steps"))
        if self.in_units:
            self.in_units.save(folder / IN_UNITS)
        self.system.save(folder / "code.json")

    def _comparison(self) -> Image.Image:
        return comparison(self.shape, self.system, self.metrics, self.photograph, self.expected)

    def _repr_png_(self) -> bytes:
        return encoded(self._comparison())

    def _repr_html_(self) -> str | None:
        table = (self.in_units or self.system).table()
        return None if table is None else as_html(self._repr_png_(), table.rows, table.rule)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM during `invert`.

    Attributes:
        result: The best code so far.
        signal: The signal's number.
    """

    def __init__(self, result: Inversion, signal: int = signal.SIGINT) -> None:
        super().__init__()
        self.result, self.signal = result, signal


def invert(
    picture: PathLike | np.ndarray | Image.Image,
    method: str | Method = "search",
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
    **settings: Any,
) -> Inversion:
    """Find the code that draws `picture`: affine maps, a Julia set or an L-system.

    Args:
        picture: A file, an image or an array.
        method: A name as on the command line, such as `search` or `paper_small`, or an object.
        seed: The same seed gives the same code.
        maps: The most maps to use.
        start: A code to begin from, placed as `draw` would place it.
        foreground: `auto`, `light`, `dark`, `alpha` or a colour.
        crop: The shape lies within [left, top, right, bottom], as shares of the width and height.
        mask: White on the subject and black elsewhere, at any size with the same proportions.
        state: A file in which a long method keeps its state, and from which it continues.
        report: Called with the share done and a few words.
        checkpoint: A network that predicts codes. Its prediction is a start.
        ablation: A change to the named method, such as `no_lpips`.
        kind: `affine`, `julia` or `lsystem`. `auto` tries all three, unless `maps`, `start`, `mask`
            or the method asks for affine maps.
        loggers: Lightning loggers, which get the loss of a method that goes by steps.
        xticks, yticks: The values of a plot's first and last tick, from the left and the bottom.
        xlim, ylim: Or those at the edges of its axes. Either way the result has `in_units`.
        settings: Those of the named method, such as `effort=2` or `splats={"sigma": 2}`.
    """
    check_whole("seed", seed, 0)
    check_choice("kind", kind, ("auto", *KINDS))
    proposal = None
    if checkpoint is not None:
        if start is not None:
            raise InputError("Give either start or checkpoint to begin from, not both.")
        from fractal_lab.models.loading import predicted_code  # torch takes seconds to import

        proposal = predicted_code(checkpoint, picture, foreground)
        if proposal.has_maps:
            start, proposal = plane_ifs(proposal, "a start"), None
    axes = Axes(xticks, yticks, xlim, ylim)
    if kind not in ("auto", "affine") and (maps is not None or start is not None or axes):
        raise InputError(f"maps, start and units belong to affine codes, and not to kind={kind}.")
    kind = "affine" if axes else kind
    start = checked_start(start, maps)
    check_foreground(foreground)
    check_crop(crop)
    observation = Observation(read_picture(picture), foreground, crop, mask)
    readings = observation.readings
    if axes:  # ticks that cannot be found are refused before the work
        axes.units(observation.planes, readings[0].area)
    if not isinstance(method, Method):
        method = named_method(method, ablation, settings)
    elif given := [*settings, *(["ablation"] if ablation else [])]:
        raise InputError(f"Give {', '.join(given)} to the method object, not to invert.")
    if (wanted := proposal.kind if proposal and kind == "auto" else kind) not in (
        "auto",
        *method.kinds,
    ):
        raise InputError(f"This method finds no code of the kind {wanted}. Use method=search.")
    if loggers and not method.takes_steps:
        raise InputError("This method has no loss to log. Leave out the logger.")

    began = time.perf_counter()
    first, state = readings[0], Path(state) if state else None
    task = Task(first.coverage, Canvas(first), seed, maps, start, state, report)
    task.readings, task.observation = readings, observation
    task.kind, task.proposal, task.loggers = kind, proposal, list(loggers)
    with _stoppable(task) as received:
        best = method.solve(task)
    units = axes.units(observation.planes, _area_of(best.guess, readings[0])) if axes else None
    best, in_units = plainest(best, units)
    metrics = metrics_of(best, observation, maps, kind, units, isinstance(method, Search))
    metrics.update(seed=seed, seconds=time.perf_counter() - began, interrupted=task.stopping)
    photograph, coloured = observation.photograph, best.system.own_color == "photo"
    is_photograph = photograph.is_certain or (best.imitates and photograph.is_possible)
    if best.system.has_maps and is_photograph:
        best.system.texture, coloured = photograph.texture(best.guess.coverage), True
    colours, drawn = photograph.colours if coloured else None, best.canvas.placed(best.expected)
    shape = best.guess.coverage
    result = Inversion(
        best.system, metrics, shape, best.guess, colours, drawn, task.history, in_units
    )
    if task.stopping:
        raise Interrupted(result, *received)
    return result


def _area_of(guess: Reading, first: Reading) -> Box | None:
    """The plot area of the `guess`. One that keeps all of the ink has that of the `first`."""
    is_whole = guess.area is None or guess.area.area == guess.coverage.size
    return first.area if is_whole else guess.area


@contextmanager
def _stoppable(task: Task) -> Iterator[list[int]]:
    """The first signal asks the method to stop at its next step; a second one stops at once.

    The list gets its number. A signal that the program handles itself is left alone.
    """
    defaults = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    is_main = threading.current_thread() is threading.main_thread()
    ours = [
        number for number in defaults if is_main and signal.getsignal(number) == defaults[number]
    ]
    received: list[int] = []

    def restore() -> None:
        for number in ours:
            signal.signal(number, defaults[number])  # type: ignore[arg-type]

    def ask(number: int, frame: object) -> None:
        task.stopping = True
        received.append(number)
        restore()

    for number in ours:
        signal.signal(number, ask)
    try:
        yield received
    finally:
        restore()
