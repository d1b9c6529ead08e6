"""`fractal-lab predict`."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import torch
from omegaconf import DictConfig

from fractal_lab.cli.folders import names_for, pictures_of, raise_failures
from fractal_lab.cli.memory import keep_freed_memory
from fractal_lab.cli.networks import usable_network
from fractal_lab.cli.output import by_content, inputs_of, results_of, settings_of
from fractal_lab.data.folders import spread
from fractal_lab.data.selection import Selection
from fractal_lab.errors import InputError, check_whole
from fractal_lab.formats.atomic import write_json
from fractal_lab.formats.picture import Page, pages_of, write_picture
from fractal_lab.formats.table import markdown, write_csv
from fractal_lab.models.answers import PANEL, Question
from fractal_lab.models.learner import Learner
from fractal_lab.progress import progress
from fractal_lab.render.sheet import sheet
from fractal_lab.results.folder import Results
from fractal_lab.results.record import digest
from fractal_lab.shapes.ground import check_foreground
from fractal_lab.terminal import remark, say

_SHOWN = 48
_STATE = ".predictions.json"
_SUMMARY = ("predictions.csv", "predictions.png")


def run(config: DictConfig) -> None:
    source, out = Path(str(config.image)), Path(config.out)
    check_whole("top", config.top, 1)
    check_foreground(config.foreground)
    network = usable_network(config).to("cuda" if torch.cuda.is_available() else "cpu")
    keep_freed_memory()
    pictures = _pictures_in(source, config) if source.is_dir() else [source]
    with results_of(config, "predict", inputs=(), writes=False) as earlier:
        if source.is_dir() and out.resolve() == source.resolve():
            pictures = [path for path in pictures if not earlier.owns(path.name)]
    with results_of(config, "predict", inputs=[*inputs_of(config), *pictures]) as results:
        _predict(config, network, _questions(config, pictures), results)


def _pictures_in(folder: Path, config: DictConfig) -> list[Path]:
    found = pictures_of(folder, Path(config.out))
    selection = Selection(str(folder), settings_of(config, ["exclude"])["exclude"])
    if not (kept := [path for path in found if not selection.excludes(str(path))]) and found:
        raise InputError(f"exclude leaves none of the {len(found):,} pictures in {folder}.")
    if len(kept) < len(found):
        remark(f"Left out {len(found) - len(kept):,} pictures, as exclude asks.")
    return kept


def _questions(config: DictConfig, pictures: list[Path]) -> dict[str, Question]:
    """One for each picture, and for each page of a stack, by its name in the table."""
    source, questions = Path(str(config.image)), {}
    top = source if source.is_dir() else source.parent
    names = names_for(pictures, top, _SUMMARY) if source.is_dir() else [""]
    shared = {"out": Path(config.out), "top": config.top, "foreground": config.foreground}
    for path, name in zip(pictures, names, strict=True):
        key = path.relative_to(top).as_posix()
        for page in pages_of(str(path)):
            if isinstance(page, Page):
                own = f"{name or path.stem}/{page.number + 1:04d}"
                questions[f"{key} [{page.number + 1}]"] = Question(page, own, **shared)
            else:
                questions[key] = Question(page, name, **shared)
    return questions


def _predict(
    config: DictConfig, network: Learner, questions: dict[str, Question], results: Results
) -> None:
    source, out = Path(str(config.image)), results.folder
    settings = {key: by_content(config[key]) for key in ("checkpoint", "top", "foreground")}
    settings |= {key: config[key] for key in ("structures", "width") if config[key] != "auto"}
    done: dict[str, Any] = {}
    if source.is_dir() and not config.overwrite and results.owns(_STATE):
        results.check_settings(settings)
        done = dict(json.loads((out / _STATE).read_bytes())["pictures"])
    due = [key for key in questions if key not in done]
    files = [file for key in due for file in network.answer_files(questions[key])]
    digest_of = cache(digest)  # the pages of a stack share theirs
    results.claim([*_SUMMARY, *files, *([_STATE] if source.is_dir() else [])], again=bool(done))
    rows, failures, panels, shown = [], [], [], set(spread(due, _SHOWN))
    publishing = results.adding(finished=True) if done else results.replacing(settings)
    with progress("Predicting") as report, publishing as drafts:
        for number, (key, question) in enumerate(questions.items()):
            report(number / len(questions), key)
            path = Path(question.picture)
            try:
                if key not in done:
                    answer = network.answer(replace(question, folder=drafts))
                    done[key] = {"digest": digest_of(path), "row": answer.row}
                    if key in shown:
                        panels.append((answer.caption or key, answer.panel))
                elif done[key]["digest"] != digest_of(path):
                    raise InputError(f"{path} has changed since its result. Add overwrite=true.")
                rows.append({"picture": key, **done[key]["row"]})
            except InputError as error:
                if isinstance(error.__cause__, OSError):  # the disk has failed, not the picture
                    raise
                failures.append(error)
                rows.append({"picture": key, "failed": str(error)})
        if len(failures) == len(questions):
            raise_failures(failures, len(questions))
        if source.is_dir():
            write_json(drafts / _STATE, {"pictures": list(done.items())})
        if panels:
            write_picture(drafts / "predictions.png", sheet(panels, 6, PANEL))
        write_csv(drafts / "predictions.csv", rows)
    say(f"{markdown(rows[:_SHOWN])}\nWrote {out / 'predictions.csv'} and predictions.png")
    raise_failures(failures, len(questions))
