"""`fractal-lab export`."""

from pathlib import Path

from omegaconf import DictConfig

from fractal_lab.cli.networks import own_backbone
from fractal_lab.cli.output import result_file, results_of, settings_of
from fractal_lab.models.export.exporting import FOLDER_FILES, export, export_folder
from fractal_lab.terminal import say


def run(config: DictConfig) -> None:
    """Write a checkpoint's network as one file, or as a folder for timm.

    Args:
        config: The settings of `conf/export.yaml`.
    """
    out = Path(config.out)
    checkpoint = str(config.checkpoint)
    backbone = own_backbone(config)
    if out.suffix and not out.is_dir():
        with result_file(config, out) as draft:
            sought = settings_of(config, ["structures", "width"])
            description = export(checkpoint, draft, config.classes, backbone, **sought)
    else:
        description = _export_into(out, checkpoint, config)
    say(f"Wrote {out}: {description}")


def _export_into(folder: Path, checkpoint: str, config: DictConfig) -> str:
    """Write the weights, and timm's files unless a stranger's are there. Return a description."""
    weights, *timm_files = FOLDER_FILES
    with results_of(config, "export") as results:
        foreign = [
            name for name in timm_files if (folder / name).exists() and not results.owns(name)
        ]
        results.claim([weights] if foreign else FOLDER_FILES)
        with results.replacing(settings_of(config)) as drafts:
            if not foreign:
                return export_folder(checkpoint, drafts, config.classes)
            description = export(checkpoint, drafts / weights, config.classes)
            return f"{description}. It has no files for timm, since {foreign[0]} there is not ours"
