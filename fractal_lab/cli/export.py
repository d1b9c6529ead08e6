"""`fractal-lab export`."""

from pathlib import Path

from omegaconf import DictConfig

from fractal_lab.cli.output import claim
from fractal_lab.models.checkpoints import export


def run(config: DictConfig) -> None:
    out = Path(config.out)
    if not out.suffix or out.is_dir():
        out /= "backbone.pth"
    claim(out, config.overwrite)
    name = export(str(config.checkpoint), out, config.classes)
    print(f"Wrote {out}: a state dict for {name} with num_classes={config.classes}")
