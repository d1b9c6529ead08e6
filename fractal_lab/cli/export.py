"""`fractal-lab export`."""

from pathlib import Path

from omegaconf import DictConfig

from fractal_lab.cli.networks import own_backbone
from fractal_lab.cli.output import result_file, results_of, settings_of
from fractal_lab.models.export.exporting import FOLDER_FILES, export, export_folder
from fractal_lab.terminal import say


def run(config: DictConfig) -> None:
    out, checkpoint, backbone = Path(config.out), str(config.checkpoint), own_backbone(config)
    if out.suffix and not out.is_dir():
        with result_file(config, out) as draft:
            sought = settings_of(config, ["structures", "width"])
            words = export(checkpoint, draft, config.classes, backbone, **sought)
    else:
        with results_of(config, "export") as results:
            theirs = [n for n in FOLDER_FILES[1:] if (out / n).exists() and not results.owns(n)]
            results.claim(FOLDER_FILES[:1] if theirs else FOLDER_FILES)
            with results.replacing(settings_of(config)) as drafts:
                if theirs:
                    words = export(checkpoint, drafts / FOLDER_FILES[0], config.classes)
                    words += f". It has no files for timm, since {theirs[0]} there is not ours"
                else:
                    words = export_folder(checkpoint, drafts, config.classes)
    say(f"Wrote {out}: {words}")
