"""`fractal-lab generate`."""

from omegaconf import DictConfig

from fractal_lab.cli.config import build
from fractal_lab.cli.launching.parts import part_of
from fractal_lab.cli.output import results_of
from fractal_lab.formats.database import INDEX, Database, shard_path
from fractal_lab.progress import progress
from fractal_lab.records.summary import summarize
from fractal_lab.records.writing import due_shards, layout_of, write_shards
from fractal_lab.terminal import say

_SUMMARY = ("samples.png", "summary.png", "summary.json")


def run(config: DictConfig) -> None:
    """Write this part's share of a database, and the summary once all shards are there.

    Args:
        config: The settings of `conf/generate.yaml`.
    """
    maker = build(config.dataset)
    part = part_of(config.part)
    layout = layout_of(maker, config.count, config.seed, config.shard_size)
    with results_of(config, "generate", part=part) as results:
        out = results.folder
        shards = range(layout.shards)
        names = [shard_path(out, shard).name for shard in shards]
        results.claim([INDEX, *names, *_SUMMARY], again=True)
        results.begin(layout.identity(), reserved=names)
        with results.adding() as drafts:
            layout.save(drafts)
        own = part.of(shards)
        if not config.overwrite:
            own = due_shards(out, layout, own)
        with progress("Generating") as report:
            write_shards(maker, out, layout, own, report)
        if due := due_shards(out, layout, shards):
            say(f"Wrote part {config.part} to {out}; other parts still owe {len(due):,} shards")
            return
        with results.adding(finished=True) as drafts:
            summary = summarize(Database(out), drafts)
    means = "; ".join(f"{name} {entry['mean']:.4g}" for name, entry in summary.items())
    say(f"Means: {means}\nWrote {config.count:,} records and summary.png to {out}")
