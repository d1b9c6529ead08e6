"""`describe` of masks or photographs: a row for each picture, and one for each branch."""

import time
from collections import deque
from functools import cache
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from fractal_lab.atomic import write_json
from fractal_lab.cli.describing.calibration import Calibration
from fractal_lab.cli.describing.picture import Measurer
from fractal_lab.cli.folders import index_of, names_for, raise_failures
from fractal_lab.cli.output import by_content, inputs_of, results_of, setting_of, settings_of
from fractal_lab.data.index.samples import Index, Sample
from fractal_lab.errors import InputError
from fractal_lab.formats.pictures.picture import is_picture, write_figure
from fractal_lab.formats.results.folder import Results
from fractal_lab.formats.results.record import digest
from fractal_lab.formats.stored import check_format, read_json
from fractal_lab.formats.tables.writing import markdown, write_csv
from fractal_lab.measure.curves.measures import BRANCH_COLUMNS, COLUMNS
from fractal_lab.measure.curves.pictures import groups_figure
from fractal_lab.progress import Report, progress
from fractal_lab.terminal import remark, say

FORMAT = "fractal-lab/measures"
VERSION = 1
_TABLES = ("measures.csv", "branches.csv", "measures.png")
_DECIDING = (
    *("checkpoint", "structures", "width", "channel", "levels"),
    *("foreground", "field_of_view", "pixel_size", "unit"),
)
_PRINTED = ("picture", *COLUMNS[:6])
_MOST_PRINTED = 30
_SECONDS_BETWEEN_SAVES = 30.0
"""What a run that is killed may lose. Ctrl-C loses only the picture at hand."""
_DIGITS = 5


def describe_curves(config: DictConfig, source: Path) -> None:
    """Measure all that has not been measured yet, and write the tables of the whole `source`.

    Args:
        config: The settings of `conf/describe.yaml`.
        source: A folder of pictures, or one picture.

    Raises:
        InputError: At the end, if any pictures could not be measured.
    """
    index = index_of(source, setting_of(config, "exclude"), takes_masks=config.checkpoint is None)
    paths = list(dict.fromkeys(index.root / sample.picture for sample in index.samples))
    calibration = Calibration(paths, config.pixel_size, config.unit)
    measurer = Measurer(config)
    settings = {key: by_content(value) for key, value in settings_of(config, _DECIDING).items()}
    stems = dict(zip(paths, names_for(paths, index.root), strict=True))
    names = {}
    for sample in index.samples:
        stem = stems[index.root / sample.picture]
        names[sample.name] = f"{stem}/{sample.page:04d}" if sample.page else stem
    corrections = _corrections(config.masks, names)
    inputs = [*inputs_of(config), *paths, *corrections.values()]
    with results_of(config, "measure", inputs=inputs) as results:
        run = _Run(index, names, corrections, calibration, measurer, results)
        files = [file for sample in index.samples for file in run.files_of(sample)]
        results.claim([*_TABLES, *files], again=True)
        results.begin(settings)
        run.measure_all()


def _corrections(folder: object, names: dict[str, str]) -> dict[str, Path]:
    """Return the masks in a `folder` by their samples, whose results have these `names`."""
    if folder is None:
        return {}
    root = Path(str(folder))
    samples = {name.casefold(): sample for sample, name in names.items()}
    found = {}
    for path in sorted(filter(is_picture, root.rglob("[!.]*"))):
        sample = samples.get(path.relative_to(root).with_suffix("").as_posix().casefold())
        if sample is None or sample in found:
            example = next(iter(names.values()))
            raise InputError(
                f"{path} is not the one mask of a photograph. Name it like {root / example}.png."
            )
        found[sample] = path
    if not found:
        raise InputError(f"masks={root} is no folder of pictures.")
    return found


class _Run:
    """Keeps each picture's rows in a file of their own, from which the tables are made."""

    def __init__(
        self,
        index: Index,
        names: dict[str, str],
        corrections: dict[str, Path],
        calibration: Calibration,
        measurer: Measurer,
        results: Results,
    ) -> None:
        self.index = index
        self.names = names
        self.corrections = corrections
        self.calibration = calibration
        self.measurer = measurer
        self.results = results
        self.digest_of = cache(digest)  # the pages of a stack share theirs
        self.failures: dict[str, InputError] = {}

    def files_of(self, sample: Sample) -> list[str]:
        """Return the file of a `sample`'s rows, and then its pictures."""
        name = self.names[sample.name]
        return [f"rows/{name}.json", *self.measurer.files_of(name)]

    def measure_all(self) -> None:
        """Measure the pictures that are due, and write the tables, after Ctrl-C too."""
        due = deque(sample for sample in self.index.samples if not self._stored(sample))
        try:
            with progress("Measuring") as report:
                while due:
                    self._measure_for_a_while(due, report)
        except KeyboardInterrupt:
            self._write_tables()
            remark(
                f"{self.results.folder} has the rows so far. The same command goes on from them."
            )
            raise
        if len(self.failures) < len(self.index.samples):
            self._print(self._write_tables())
        raise_failures(list(self.failures.values()), len(self.index.samples))

    def _measure_for_a_while(self, due: deque[Sample], report: Report) -> None:
        deadline = time.monotonic() + _SECONDS_BETWEEN_SAVES
        interruption = None
        with self.results.adding() as drafts:
            while due and not interruption and time.monotonic() < deadline:
                sample = due.popleft()
                report(1 - (len(due) + 1) / len(self.index.samples), sample.name)
                files = [drafts / file for file in self.files_of(sample)]
                try:
                    self._measure(sample, files)
                    continue
                except KeyboardInterrupt as error:
                    interruption = error
                except InputError as error:
                    if isinstance(error.__cause__, OSError):  # the disk has failed, not the picture
                        raise
                    self.failures[sample.name] = error
                for file in files:
                    file.unlink(missing_ok=True)
        if interruption:
            raise interruption

    def _measure(self, sample: Sample, files: list[Path]) -> None:
        path = self.index.root / sample.picture
        pixel_size = self.calibration.pixel_size(path)
        correction = self.corrections.get(sample.name)
        curves, cells = self.measurer.measure(path, sample.page, pixel_size, files[1:], correction)
        row = {**curves.measures, **cells, "pixel_size": pixel_size}
        header = {"format": FORMAT, "version": VERSION, "digest": self._digest(sample)}
        write_json(files[0], header | {"measures": row, "branches": curves.branches})

    def _stored(self, sample: Sample) -> dict[str, Any] | None:
        """Return what an earlier run has stored of a `sample`, if its picture is still the same."""
        files = self.files_of(sample)
        folder = self.results.folder
        if not (self.results.owns(files[0]) and all((folder / each).exists() for each in files)):
            return None
        stored: dict[str, Any] = read_json(folder / files[0])
        check_format(stored, FORMAT, VERSION)
        return stored if stored["digest"] == self._digest(sample) else None

    def _digest(self, sample: Sample) -> str:
        paths = (self.index.root / sample.picture, self.corrections.get(sample.name))
        return "".join(self.digest_of(path) for path in paths if path)

    def _write_tables(self) -> list[dict[str, Any]]:
        rows = []
        branches = []
        unit = {"unit": self.calibration.unit}
        for sample in self.index.samples:
            folder, _, _ = sample.picture.rpartition("/")
            named = {"picture": sample.name, "group": folder}
            if sample.name in self.failures:
                failure = {"note": f"failed: {self.failures[sample.name]}"}
                rows.append(named | dict.fromkeys(COLUMNS) | failure | unit)
            elif stored := self._stored(sample):
                rows.append(named | _rounded(stored["measures"]) | unit)
                branches += [named | _rounded(branch) | unit for branch in stored["branches"]]
        if rows:
            header = ["picture", "group", *BRANCH_COLUMNS, "unit"]
            with self.results.adding(finished=len(rows) == len(self.index.samples)) as drafts:
                write_csv(drafts / _TABLES[0], rows)
                write_csv(drafts / _TABLES[1], branches, header)
                write_figure(drafts / _TABLES[2], groups_figure(rows))
        return rows

    def _print(self, rows: list[dict[str, Any]]) -> None:
        shown = [
            {name: "" if row[name] is None else row[name] for name in _PRINTED} for row in rows
        ]
        say(markdown(shown[:_MOST_PRINTED]))
        if doubted := sum(bool(row.get("doubt")) for row in rows):
            say(f"The network doubts {doubted} of these {len(rows)} masks. See the column doubt.")
        files = ", ".join(_TABLES[1:])
        say(f"Lengths are in {self.calibration.unit}.")
        say(f"Wrote {self.results.folder / _TABLES[0]}, {files}, and pictures under skeletons/.")


def _rounded(row: dict[str, Any]) -> dict[str, Any]:
    """Return a `row` without the digits that no measure has. The pixel size keeps its own."""
    return {
        name: float(f"{value:.{_DIGITS}g}")
        if isinstance(value, float) and name != "pixel_size"
        else value
        for name, value in row.items()
    }
