"""What a scheduler's signals ask of a training run.

Lightning's handler of SIGTERM starts a collective operation wherever the signal arrives, which
deadlocks ranks that are in another one. Ours only take note, and the ranks agree between steps.
"""

import os
import signal
import subprocess
import threading
import time
from typing import NoReturn

import pytorch_lightning as pl

from fractal_lab.terminal import remark
from fractal_lab.training.launchers import slurm_tasks

GRACE = 20.0
"""Seconds from SIGTERM after which a run ends unsaved. By default SLURM kills it after 30."""


class Stopped(SystemExit):
    """Raised when a signal ends the run. The exit status is 128 plus the signal's `number`."""

    def __init__(self, number: int = signal.SIGTERM) -> None:
        super().__init__(128 + number)


class Signals:
    """Notes SIGTERM, SLURM's SIGUSR1 and submitit's SIGUSR2.

    Attributes:
        received: The number of the last one, or 0.
    """

    def __init__(self) -> None:
        self.received = 0
        self._numbers = [int(signal.SIGTERM)]
        self._deadline = threading.Timer(GRACE, os._exit, [128 + signal.SIGTERM])
        self._deadline.daemon = True
        self._under_submitit = os.getenv("SUBMITIT_EXECUTOR") == "slurm"
        if self._under_submitit:
            self._submitit_handler = signal.getsignal(signal.SIGUSR2)
            self._numbers.append(signal.SIGUSR2)
        if slurm_tasks():
            self._numbers.append(signal.SIGUSR1)

    def listen(self) -> None:
        """Take the place of Lightning's handlers. It puts the earlier ones back when it ends."""
        if threading.current_thread() is threading.main_thread():
            for number in self._numbers:
                signal.signal(number, self._note)

    def close(self) -> None:
        """Cancel the deadline after which SIGTERM would end the process unsaved."""
        self._deadline.cancel()

    def obey(self, number: int, trainer: pl.Trainer) -> NoReturn:
        """End a run that has been saved. For a scheduler's warning, ask to be requeued first.

        Args:
            number: The signal that the ranks have agreed on.
            trainer: The run's trainer, whose first rank does the asking.

        Raises:
            Stopped: Always, unless submitit's own handler ends the process.
        """
        if self._under_submitit and number != signal.SIGUSR1:
            # A job that ended on SIGTERM would count as failed: SIGUSR2 or SIGKILL is on its way.
            while signal.SIGUSR2 not in (number, self.received):
                time.sleep(0.1)
            if callable(self._submitit_handler):
                self._submitit_handler(signal.SIGUSR2, None)
            time.sleep(GRACE)  # until the first rank has asked
        elif number != signal.SIGTERM:
            if trainer.is_global_zero:
                _requeue()
            trainer.strategy.barrier()  # with --kill-on-bad-exit, a rank's end would kill scontrol
        raise Stopped(number)

    def _note(self, number: int, frame: object) -> None:
        """Take note of a signal. The first SIGTERM starts the deadline, except under submitit."""
        self.received = number
        if number == signal.SIGTERM and not self._under_submitit and self._deadline.ident is None:
            self._deadline.start()


def _requeue() -> None:
    """Ask SLURM to run this job again, and warn if it will not."""
    job = os.environ["SLURM_JOB_ID"]
    # One task of an array has the array's own number, which would requeue all of them.
    if array := os.getenv("SLURM_ARRAY_JOB_ID"):
        job = f"{array}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    try:
        subprocess.run(["scontrol", "requeue", job], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        remark(f"warning: Job {job} could not be requeued: {error}")
