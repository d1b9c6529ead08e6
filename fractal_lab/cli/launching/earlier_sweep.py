"""Keeping a sweep's folder as it was when a further command in it is refused.

Hydra writes a job's settings into its folder before the job can look at what is there.
"""

import os
import shutil
from importlib import import_module
from pathlib import Path

import hydra
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser

from fractal_lab.cli.config import escaped
from fractal_lab.cli.launching.job import note_command

_SETTINGS_FILES = ("multirun.yaml", ".fractal-lab.sweep.json", "*/.hydra/*")


class EarlierSweep:
    """What is in a sweep's `folder` before any job starts."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._jobs = self._job_folders()
        self._result_times = self._modification_times()
        self._settings = {
            path: (path.read_bytes(), path.stat().st_mtime_ns)
            for pattern in _SETTINGS_FILES
            for path in folder.glob(pattern)
        }

    def restore_if_untouched(self) -> bool:
        """Undo what Hydra wrote, if the folder had jobs and none of their results has changed.

        Returns:
            Whether the folder was restored.
        """
        if not self._jobs or self._modification_times() != self._result_times:
            return False
        for job in self._job_folders():
            shutil.rmtree(job / ".hydra")
            if job not in self._jobs:
                for log in job.glob("*.log"):
                    log.unlink()
                if not any(job.iterdir()):
                    job.rmdir()
        for path, (content, modified) in self._settings.items():
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content)
            os.utime(path, ns=(modified, modified))
        return True

    def _job_folders(self) -> set[Path]:
        return {path.parent for path in self._folder.glob("*/.hydra")}

    def _modification_times(self) -> dict[Path, int]:
        """Return when each result of the jobs was last written, in nanoseconds."""
        paths = (path for job in self._job_folders() for path in job.rglob("*") if path.is_file())
        results = (path for path in paths if path.parent.name != ".hydra" and path.suffix != ".log")
        return {path: path.stat().st_mtime_ns for path in results}


def check_resumed_jobs(folder: Path, overrides: list[str]) -> None:
    """Refuse a grid of training runs in which a job would meet another run in its folder.

    Args:
        folder: The sweep's folder, which has a numbered one for each job.
        overrides: Those of the whole sweep, Hydra's own among them.
    """
    of_hydra = [each for each in overrides if each.lstrip("+~").startswith(("hydra.", "hydra/"))]
    of_jobs = [each for each in overrides if each not in of_hydra]
    (jobs,) = BasicSweeper.split_arguments(OverridesParser.create().parse_overrides(of_jobs), None)
    for number, job_overrides in enumerate(jobs):
        job_folder = folder / str(number)
        if (job_folder / "checkpoints/last.ckpt").exists():
            config = hydra.compose("train", [*job_overrides, *of_hydra])
            config.out = escaped(str(job_folder))
            note_command(config, job_overrides)
            import_module("fractal_lab.cli.train").check_resumed(config)
