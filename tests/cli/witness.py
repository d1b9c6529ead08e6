"""Classes for a config to name: they record what a run does, or do something to it."""

import hashlib
import json
import os
import signal
import traceback
from pathlib import Path

import pytorch_lightning as pl
import torch
from torch.overrides import TorchFunctionMode

from fractal_lab.models.classifiers import Classifier
from fractal_lab.models.contrastive import Contrastive


def digest(tensor):
    return hashlib.sha256(tensor.detach().contiguous().numpy().tobytes()).hexdigest()


class Witness(Classifier):
    def on_train_start(self):
        self.seen = []

    def on_train_batch_start(self, batch, index):
        self.seen += [digest(image) for image in batch[0]]

    def on_train_end(self):
        record = {"seen": self.seen, "weights": [digest(each) for each in self.parameters()]}
        Path(self.trainer.default_root_dir, f"rank{self.global_rank}.json").write_text(
            json.dumps(record)
        )


class Signal(pl.Callback):
    """Sends a signal during a batch, counted from 1, to the process or to the rank's parent."""

    def __init__(self, batch, name="SIGTERM", parent=False):
        self.batch, self.number, self.parent = batch, getattr(signal, name), parent

    def on_train_batch_start(self, trainer, *_):
        if trainer.fit_loop.total_batch_idx + 1 == self.batch and trainer.is_global_zero:
            os.kill(os.getppid() if self.parent else os.getpid(), self.number)


class Crash(pl.Callback):
    """Ends a run unsaved, as a kill would."""

    def __init__(self, batch):
        self.batch = batch

    def on_train_batch_start(self, trainer, *_):
        if trainer.fit_loop.total_batch_idx + 1 == self.batch:
            raise OSError("crashed")


class Overflowing(Classifier):
    """Its loss is infinite in the steps from `first` to `last`, counted from 1."""

    def __init__(self, first, last, **settings):
        super().__init__(**settings)
        self.steps = range(first, last + 1)

    def training_step(self, *arguments):
        loss = super().training_step(*arguments)
        return loss * torch.inf if self.global_step + 1 in self.steps else loss


class WithoutNorms(Contrastive):
    """Its batch norms keep their first statistics, so that no image affects another's embedding."""

    def forward(self, images):
        self.network.eval(), self.projection.eval()
        return super().forward(images)


def scaler():
    """A GPU's loss scaler, in float32 on the CPU."""
    plugin = pl.plugins.MixedPrecision("16-mixed", "cpu", torch.amp.GradScaler("cpu", 4.0))
    plugin.autocast_context_manager = lambda: torch.autocast("cpu", enabled=False)
    return plugin


class Weights(pl.Callback):
    """Saves the weights of every step."""

    def __init__(self):
        self.steps = []

    def on_train_batch_end(self, trainer, module, *_):
        self.steps.append({key: value.clone() for key, value in module.state_dict().items()})
        torch.save(self.steps, "weights.pt")


class Waits(pl.Callback, TorchFunctionMode):
    """Lists the places where our code would make the host wait for a GPU, in steps 11 to 40.

    Those are reading a tensor, copying values to the device, and meeting the other ranks. What
    Lightning does within `log` is ours too.
    """

    READS = ("item", "tolist", "numpy", "cpu", "nonzero", "new_tensor", "tensor", "__format__")
    READS += ("__bool__", "__int__", "__float__", "__index__")

    def on_train_batch_start(self, trainer, *_):
        if trainer.global_step == 10:
            self.places, self.barrier = [], torch.distributed.barrier
            torch.distributed.barrier = lambda *a, **k: (self.note(True), self.barrier(*a, **k))[1]
            self.__enter__()
        if trainer.global_step == 40:
            self.__exit__(None, None, None)
            torch.distributed.barrier = self.barrier
            Path(f"waits{trainer.global_rank}.json").write_text(json.dumps(self.places))

    def __torch_function__(self, function, types, arguments=(), options=None):
        if function.__name__ in self.READS:
            self.note(False)
        return function(*arguments, **options or {})

    def note(self, through_libraries):
        frames = [f for f in traceback.extract_stack() if f.filename != __file__]
        frames = [f for f in frames if not f.filename.endswith(("_tensor.py", "overrides.py"))]
        for frame in reversed(frames if through_libraries else frames[-1:]):
            if "fractal_lab" in frame.filename and "/data/" not in frame.filename:
                self.places.append(f"{Path(frame.filename).name}:{frame.lineno}")
                return


class Ranks(pl.Callback):
    """Leaves a file when a rank ends."""

    def on_exception(self, trainer, *_):
        Path(f"ended{trainer.global_rank}").touch()


class Body(torch.nn.Module):
    """A backbone of a user's own."""

    def __init__(self):
        super().__init__()
        self.first = torch.nn.Sequential(torch.nn.Conv2d(3, 4, 2, 2), torch.nn.BatchNorm2d(4))
        self.second = torch.nn.Conv2d(4, 6, 2, 2)

    def forward(self, images):
        return self.second(self.first(images).relu()).mean(dim=(2, 3))
