"""`fractal-lab convert`."""

from omegaconf import DictConfig

from fractal_lab.cli.codes import file_for, system_of
from fractal_lab.cli.output import result_file
from fractal_lab.formats.code import save
from fractal_lab.formats.codes.handouts import WRITERS
from fractal_lab.terminal import say


def run(config: DictConfig) -> None:
    is_suffix = config.format in ("ifs", "l", "csv", "flame", *WRITERS)
    suffix = f".{config.format}" if is_suffix else ".json"
    system, out = system_of(config), file_for(config, suffix)
    with result_file(config, out) as draft:
        save(system, draft, config.format)
    say(f"Wrote {out}")
