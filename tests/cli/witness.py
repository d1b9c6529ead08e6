"""A classifier that records what its rank saw and learnt."""

import hashlib
import json
from pathlib import Path

from fractal_lab.models.classifiers import Classifier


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
