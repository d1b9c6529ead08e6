"""What a network was trained on, by content, and keeping that from being scored."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from fractal_lab.data.index.samples import Index, Sample
from fractal_lab.data.index.split import leave_out_repeats
from fractal_lab.errors import InputError, check_choice
from fractal_lab.formats.results.record import digest, text_digest


@dataclass(frozen=True)
class TrainedOn:
    """Digests of a network's training pictures and of their owners.

    Attributes:
        pictures: Their contents. A sketch with a `?` in front is that of several different files,
            whose contents are digests of their whole.
    """

    pictures: frozenset[str] = frozenset()
    owners: frozenset[str] = frozenset()

    @classmethod
    def of(cls, samples: list[Sample]) -> Self:
        """The record of training on these `samples`."""
        pictures = {sample.content for sample in samples}
        pictures.update(f"?{sample.sketch}" for sample in samples if sample.sketch not in pictures)
        owners = {owner for sample in samples for owner in sample.owners}
        return cls(frozenset(pictures), frozenset(map(text_digest, owners)))

    @classmethod
    def read(cls, origin: dict[str, Any]) -> Self:
        """The record in a checkpoint's `data_origin`. It is empty for a run on fractals."""
        return cls(*(frozenset(origin.get(key, "").split()) for key in ("pictures", "owners")))

    def stored(self) -> dict[str, str]:
        """What `read` takes."""
        return {key: " ".join(sorted(digests)) for key, digests in vars(self).items()}

    def __or__(self, other: Self) -> Self:
        return type(self)(self.pictures | other.pictures, self.owners | other.owners)

    def groups_in(self, index: Index) -> set[str]:
        """The groups of the `index` that have a trained picture or owner."""
        return {sample.group for sample in index.samples if self._knows(sample, index)}

    def _knows(self, sample: Sample, index: Index) -> bool:
        if sample.sketch in self.pictures:
            return True
        if self.owners and not self.owners.isdisjoint(map(text_digest, sample.owners)):
            return True
        is_doubtful = f"?{sample.sketch}" in self.pictures
        return is_doubtful and digest(Path(index.path(sample.picture))) in self.pictures


def keep_from_scoring(index: Index, trained: TrainedOn) -> None:
    """Leave out of `val` and `test` all that a network was `trained` on."""
    groups = trained.groups_in(index) if trained.pictures else set()
    for sample in index.samples:
        if sample.split in ("val", "test") and sample.group in groups:
            if sample.sketch in trained.pictures or not sample.owners:
                sample.leave_out("trained on")
            else:
                sample.leave_out("of a group that was trained on, unless data.groups=false")


def choose_tested(index: Index, wanted: str, trained: TrainedOn, doubt: str = "") -> str:
    """Put the samples that `test` scores into the split `test`.

    Args:
        wanted: `test` or `val`; `auto` for the first that there is; or `train` or `all`, which
            alone take pictures that were trained on. Where there is no `val`, that is all of
            `train` that was not trained on.
        doubt: A sentence on why `trained` may hold more than was trained on.

    Returns:
        A word on which samples those are.
    """
    check_choice("data.split", wanted, ("auto", "train", "val", "test", "all"))
    given = {sample.given_split for sample in index.samples}
    if wanted == "auto":
        wanted = "test" if "test" in given else "val"
    if wanted == "test" and wanted not in given:
        raise InputError(f"{index.root} has no test split. Leave out data.split.")
    is_given = wanted in given
    sources = given if wanted == "all" else {wanted} if is_given else {"train", ""}
    for sample in index.samples:
        sample.split = "test" if sample.given_split in sources else ""
    candidates = index.of("test")
    leave_out_repeats(candidates)
    if wanted in ("val", "test"):
        keep_from_scoring(index, trained)
    elif wanted == "train" and (groups := trained.groups_in(index)):
        for sample in candidates:
            if sample.group not in groups:
                sample.leave_out("not trained on")
    if not index.of("test"):
        raise InputError(
            f"{index.root} has nothing to score that the network was not trained on. "
            f"{doubt}To score its pictures all the same, add data.split=all."
        )
    if is_given or wanted != "val":
        return wanted
    return "held-out" if any(sample.reason for sample in candidates) else "all"
