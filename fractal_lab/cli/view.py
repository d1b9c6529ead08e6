"""`fractal-lab view`."""

from omegaconf import DictConfig

from fractal_lab.atomic import write_text
from fractal_lab.cli.codes import file_for, system_of
from fractal_lab.cli.output import result_file
from fractal_lab.errors import InputError
from fractal_lab.render.viewer.page import page
from fractal_lab.terminal import say


def run(config: DictConfig) -> None:
    """Write a web page that shows a code, for a `config` made from `conf/view.yaml`."""
    system = system_of(config)
    out = file_for(config, ".html")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out} needs the extension .html. For a picture, use render.")
    with result_file(config, out) as draft:
        title = system.name or file_for(config, "").stem
        write_text(draft, page(system, title, config.turn))
    say(f"Wrote {out}; open it in a browser")
