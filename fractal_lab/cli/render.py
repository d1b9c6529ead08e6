"""`fractal-lab render`."""

from pathlib import Path

from omegaconf import DictConfig

from fractal_lab.cli.output import claim
from fractal_lab.formats.code import load
from fractal_lab.formats.picture import picture_format, write_picture
from fractal_lab.render.coverage import draw


def run(config: DictConfig) -> None:
    system, out = load(str(config.code)), Path(config.out)
    if not out.suffix or out.is_dir():
        out /= f"{Path(str(config.code)).stem}.png"
    picture_format(out)
    claim(out, config.overwrite)
    picture = draw(
        system, config.size, config.zoom, config.center, points=config.points, seed=config.seed
    )
    write_picture(out, picture)
    print(f"Wrote {out}" + ("" if picture.any() else " (empty: no part lies in this view)"))
