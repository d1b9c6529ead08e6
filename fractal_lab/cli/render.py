"""`fractal-lab render`."""

from dataclasses import replace
from pathlib import Path

from omegaconf import DictConfig

from fractal_lab.cli.output import claim
from fractal_lab.errors import InputError
from fractal_lab.formats.code import load
from fractal_lab.formats.picture import picture_format, write_picture
from fractal_lab.render.views import draw
from fractal_lab.systems.julia import Julia
from fractal_lab.systems.lsystem import LSystem
from fractal_lab.systems.system import System


def run(config: DictConfig) -> None:
    system, out = _changed(load(str(config.code)), config), Path(config.out)
    if not out.suffix or out.is_dir():
        out /= f"{Path(str(config.code)).stem}.png"
    picture_format(out)
    claim(out, config.overwrite)
    picture = draw(
        system, config.size, config.zoom, config.center, points=config.points, seed=config.seed
    )
    write_picture(out, picture)
    print(f"Wrote {out}" + ("" if picture.any() else " (empty: no part lies in this view)"))


def _changed(system: System, config: DictConfig) -> System:
    """The system with the parameters that the command line gives in place of its own."""
    owners = {Julia: ("c", "iterations"), LSystem: ("axiom", "rule", "angle", "depth")}
    given = {
        key: config[key] for keys in owners.values() for key in keys if config[key] is not None
    }
    for key in given.keys() - set(owners.get(type(system), ())):
        raise InputError(
            f"{config.code} has no {key}: c and iterations are a Julia set's; axiom, rule, angle "
            "and depth an L-system's."
        )
    if "c" in given:
        try:
            given["c"] = (
                complex(str(config.c).replace("i", "j"))
                if isinstance(config.c, str | int | float)
                else complex(*config.c)
            )
        except (TypeError, ValueError):
            raise InputError(
                f"c must be like [-0.8,0.156] or -0.8+0.156i, not {config.c}."
            ) from None
    if isinstance(system, LSystem) and "rule" in given:
        given["rules"] = {**system.rules, "F": given.pop("rule")}
    return replace(system, **given) if isinstance(system, Julia | LSystem) else system
