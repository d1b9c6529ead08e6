"""What all data modules share: loaders whose every sample follows from (seed, epoch, index)."""

import hashlib
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pytorch_lightning as pl
import torch
from numpy.random.bit_generator import ISeedSequence
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from fractal_lab.data.workers import cores_of_rank, outlast_signals, start_method
from fractal_lab.errors import InputError, check_whole
from fractal_lab.systems.classes import ClassSet


class Key(NamedTuple):
    """Names a sample.

    Attributes:
        stream: Which of all ranks' workers makes it.
        turn: How many that worker has made before it in this epoch.
    """

    epoch: int
    item: int
    stream: int = 0
    turn: int = 0


class _Digest(ISeedSequence):
    """A seed from a few integers. NumPy's own would cost a tenth of a whole image."""

    def __init__(self, *numbers: int) -> None:
        self._bytes = struct.pack(f"<{len(numbers)}q", *numbers)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        return np.frombuffer(hashlib.blake2b(self._bytes).digest(), dtype, n_words)


class Samples(Dataset[Any]):
    """A data set with no random state of its own, so forked workers cannot repeat each other.

    Attributes:
        alike: Whether all images have one size, so that they can share a batch.
    """

    alike = True

    def __init__(self, length: int, seed: int, training: bool) -> None:
        self.length, self.seed, self.training = length, seed, training

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: int | Key) -> Any:
        key = index if isinstance(index, Key) else Key(0, index, 0, index)
        if not 0 <= key.item < self.length:
            raise IndexError(key.item)
        return self.make(key, self.rng(0, key.epoch, key.item))

    def rng(self, *purpose: int) -> np.random.Generator:
        """A generator that training and validation never share."""
        return np.random.Generator(np.random.PCG64(_Digest(self.seed, self.training, *purpose)))  # type: ignore[arg-type]

    def make(self, key: Key, rng: np.random.Generator) -> Any:
        """(image, target), the image uint8 (H, W, 3)."""
        raise NotImplementedError


class _Keys(DistributedSampler[Key]):
    """One rank's keys. As a `DistributedSampler`, Lightning leaves it in place."""

    def __init__(self, samples: Samples, owner: "ImageData") -> None:
        trainer = owner.trainer
        ranks, rank = (trainer.world_size, trainer.global_rank) if trainer else (1, 0)
        super().__init__(samples, ranks, rank)
        self.samples, self.owner = samples, owner
        self.batch = owner.batch_size if samples.alike else 1
        self.workers = max(1, owner.worker_count())
        if len(samples) < ranks:
            raise InputError(f"{len(samples)} images cannot be shared among {ranks} devices.")
        if samples.training:  # whole batches, and as many on every rank
            self.batch = min(self.batch, len(samples) // ranks)
            self.num_samples = len(samples) // (ranks * self.batch) * self.batch
        else:
            self.num_samples = len(range(rank, len(samples), ranks))

    def _is_limited(self) -> bool:
        """Whether only some batches are validated. In order, those would all be of one class."""
        limit = self.owner.trainer.limit_val_batches if self.owner.trainer else 1.0
        return isinstance(limit, int) or limit < 1

    def __iter__(self) -> Iterator[Key]:
        training, order = self.samples.training, np.arange(len(self.samples))
        epoch = self.owner.begin_epoch(self.epoch) if training else 0
        if self.owner.shuffled and (training or self._is_limited()):
            self.samples.rng(1, epoch).shuffle(order)
        done = self.owner.batches_done(epoch) * self.batch if training else 0
        for position in range(done, self.num_samples):
            batch, place = divmod(position, self.batch)
            rounds, worker = divmod(batch, self.workers)
            item = int(order[position * self.num_replicas + self.rank])
            yield Key(epoch, item, self.rank * self.workers + worker, rounds * self.batch + place)


class ImageData(pl.LightningDataModule):
    """Batches of uint8 images (B, size, size, 3) with their targets.

    Attributes:
        classes: The names of the labels.
        batch_size: On each device.
        workers: Processes on each device; `auto` shares the cores out.
        most_workers: What `auto` stops at, since each worker holds some batches in memory.
        held_out: A word on the samples that are scored.
        notes: What the user should know of how the data was read.
        origin: What a later test must know to leave out the training images.
        class_set: The systems behind the classes, if there are such.
    """

    shuffled = True
    most_workers = 32
    held_out = "val"
    is_described = False
    class_set: ClassSet | None = None
    classes: list[str]
    size: int
    train_set: Samples
    val_set: Samples
    test_set: Samples | tuple[()] = ()

    def __init__(self, batch_size: int, workers: int | str, seed: int) -> None:
        super().__init__()
        check_whole("batch_size", batch_size, 2)
        if workers != "auto":
            check_whole("workers", workers, 0, 1024)
        self.batch_size, self.workers, self.seed = batch_size, workers, seed
        self.notes: list[str] = []
        self.origin: dict[str, Any] = {}
        self._first_epoch = self._first_batch = 0

    def begin_epoch(self, announced: int) -> int:
        """The number of the epoch whose training keys are being asked for.

        After a resume, Lightning starts the workers before it has restored its own count.
        """
        return max(self.trainer.current_epoch if self.trainer else announced, self._first_epoch)

    def batches_done(self, epoch: int) -> int:
        """How many of the epoch's batches were trained on before the run was resumed."""
        return self._first_batch if epoch == self._first_epoch else 0

    def state_dict(self) -> dict[str, Any]:
        assert self.trainer is not None
        loop = self.trainer.fit_loop
        epoch, done = max(0, loop.epoch_progress.current.ready - 1), loop.epoch_loop.batch_idx + 1
        over = done >= self.trainer.num_training_batches
        return {"next_epoch": epoch + over, "next_batch": 0 if over else done}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._first_epoch = state_dict["next_epoch"]
        self._first_batch = state_dict.get("next_batch", 0)

    def worker_count(self) -> int:
        if self.workers != "auto":
            return int(self.workers)
        cores = cores_of_rank(self.trainer.num_devices if self.trainer else 1)
        return max(0, min(self.most_workers, cores - 1))

    def train_dataloader(self) -> DataLoader[Any]:
        return self._loader(self.train_set)

    def val_dataloader(self) -> DataLoader[Any] | list[Any]:
        return self._loader(self.val_set) if len(self.val_set) else []

    def test_dataloader(self) -> DataLoader[Any]:
        if not self.test_set:
            raise InputError("This data has no test split.")
        return self._loader(self.test_set)

    def report_files(self) -> list[str]:
        """The names of the files that `write_report` may write."""
        return []

    def write_report(self, folder: Path) -> None:
        """Write what a run keeps of its data into `folder`."""

    def keep_from_scoring(self, origin: dict[str, Any]) -> None:
        """Score nothing that the `origin` of a network's weights says it was trained on."""

    def resume(self, origin: dict[str, Any]) -> None:
        """Take the samples and the split of the stopped run with this `origin`."""

    def tested_name(self, item: int) -> str:
        """What `scores.csv` calls a sample of the `test_set`."""
        return str(item)

    def model_settings(self) -> dict[str, Any]:
        """What the model must be told about the data."""
        return {"classes": self.classes, "size": self.size}

    def describe(self) -> list[str]:
        """What was understood, what was left out, and what may mislead."""
        return self.notes

    def caption(self, target: Any) -> str:
        """A few words on a sample's target."""
        return self.classes[int(target)]

    def panels(self, image: np.ndarray, target: Any) -> list[tuple[str, np.ndarray]]:
        """A sample as captioned pictures."""
        return [(self.caption(target), image.squeeze())]

    def _loader(self, samples: Samples) -> DataLoader[Any]:
        keys = _Keys(samples, self)
        return DataLoader(
            samples,
            keys.batch,
            sampler=keys,
            num_workers=self.worker_count(),
            persistent_workers=self.worker_count() > 0,
            multiprocessing_context=start_method() if self.worker_count() else None,
            worker_init_fn=outlast_signals,
            pin_memory=torch.cuda.is_available(),
            generator=torch.Generator(),  # or else making the loader would move the global one
        )
