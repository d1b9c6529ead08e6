"""`fractal-lab generate`."""

from pathlib import Path

from omegaconf import DictConfig

from fractal_lab.cli.config import build
from fractal_lab.cli.launching.parts import part_of
from fractal_lab.cli.output import claim, claim_all
from fractal_lab.formats.atomic import remove_drafts
from fractal_lab.formats.database import INDEX, Database
from fractal_lab.progress import progress
from fractal_lab.records.summary import summarize
from fractal_lab.records.writing import write_database

_SUMMARY = ("samples.png", "summary.png", "summary.json")


def run(config: DictConfig) -> None:
    out, maker = Path(config.out), build(config.dataset)
    claim(out / INDEX, True)
    if not (out / INDEX).exists():
        claim_all(out, _SUMMARY, config.overwrite)
    part = part_of(config.part, config.parts)
    settings = {key: config[key] for key in ("count", "seed", "shard_size", "overwrite")}
    with progress("Generating") as report:
        due = write_database(
            maker, out, part=part.place, parts=part.total, report=report, **settings
        )
    if due:
        print(f"Wrote part {config.part} to {out}; other parts still owe {len(due):,} shards")
        return
    if part.total == 1:  # or another part may be writing them now
        for name in (INDEX, *_SUMMARY):
            remove_drafts(out / name)
    means = (f"{name} {entry['mean']:.4g}" for name, entry in summarize(Database(out)).items())
    print(f"Means: {'; '.join(means)}\nWrote {config.count:,} records and summary.png to {out}")
