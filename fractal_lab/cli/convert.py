"""`fractal-lab convert`."""

from omegaconf import DictConfig

from fractal_lab.cli.codes import file_for, system_of
from fractal_lab.cli.output import result_file
from fractal_lab.formats.code import save
from fractal_lab.formats.codes.handouts import WRITERS
from fractal_lab.terminal import say


def run(config: DictConfig) -> None:
    """Write a code in another format, for a `config` made from `conf/convert.yaml`."""
    is_suffix = config.format in ("ifs", "l", "csv", "flame", *WRITERS)
    suffix = f".{config.format}" if is_suffix else ".json"
    system = system_of(config)
    out = file_for(config, suffix)
    with result_file(config, out) as draft:
        save(system, draft, config.format)
    say(f"Wrote {out}")
