"""`fractal-lab view`."""

from omegaconf import DictConfig

from fractal_lab.atomic import write_text
from fractal_lab.cli.codes import file_for, system_of
from fractal_lab.cli.output import result_file
from fractal_lab.errors import InputError
from fractal_lab.render.viewer.page import page
from fractal_lab.terminal import say


def run(config: DictConfig) -> None:
    system, out = system_of(config), file_for(config, ".html")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out} needs the extension .html. For a picture, use render.")
    with result_file(config, out) as draft:
        write_text(draft, page(system, system.name or file_for(config, "").stem, config.turn))
    say(f"Wrote {out}; open it in a browser")
