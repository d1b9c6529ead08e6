"""`fractal-lab export`."""

from pathlib import Path

from omegaconf import DictConfig

from fractal_lab.cli.output import result_file
from fractal_lab.models.checkpoints import export
from fractal_lab.terminal import say


def run(config: DictConfig) -> None:
    out = Path(config.out)
    if not out.suffix or out.is_dir():
        out /= "backbone.pth"
    with result_file(config, out) as draft:
        name = export(str(config.checkpoint), draft, config.classes)
    say(f"Wrote {out}: a state dict for {name} with num_classes={config.classes}")
