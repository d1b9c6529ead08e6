"""`fractal-lab convert`."""

from omegaconf import DictConfig

from fractal_lab.cli.codes import file_for, system_of
from fractal_lab.cli.output import claim
from fractal_lab.formats.code import save


def run(config: DictConfig) -> None:
    suffix = f".{config.format}" if config.format in ("ifs", "l", "csv", "flame") else ".json"
    system, out = system_of(config), file_for(config, suffix)
    claim(out, config.overwrite)
    save(system, out, config.format)
    print(f"Wrote {out}")
