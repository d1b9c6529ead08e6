"""What a network was trained on, by content, and keeping that from being scored."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from fractal_lab.data.index.groups import leave_out_unknown_owners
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
        owners: A digest of the name of each patient, video or the like.
    """

    pictures: frozenset[str] = frozenset()
    owners: frozenset[str] = frozenset()

    @classmethod
    def of(cls, samples: list[Sample]) -> Self:
        """Return the record of training on these `samples`."""
        pictures = {sample.content for sample in samples}
        pictures.update(f"?{sample.sketch}" for sample in samples if sample.sketch not in pictures)
        owners = {owner for sample in samples for owner in sample.owners}
        return cls(frozenset(pictures), frozenset(map(text_digest, owners)))

    @classmethod
    def read(cls, origin: dict[str, Any]) -> Self:
        """Return the record in a checkpoint's data `origin`. It is empty for a run on fractals."""
        pictures = origin.get("pictures", "").split()
        owners = origin.get("owners", "").split()
        return cls(frozenset(pictures), frozenset(owners))

    def stored(self) -> dict[str, str]:
        """Return the record as entries of an origin, which `read` takes."""
        return {
            "pictures": " ".join(sorted(self.pictures)),
            "owners": " ".join(sorted(self.owners)),
        }

    def __or__(self, other: Self) -> Self:
        return type(self)(self.pictures | other.pictures, self.owners | other.owners)

    def groups_in(self, index: Index) -> set[str]:
        """Return the groups of an `index` that have a trained picture or owner."""
        return {sample.group for sample in index.samples if self._knows(sample, index)}

    def _knows(self, sample: Sample, index: Index) -> bool:
        if sample.sketch in self.pictures:
            return True
        if self.owners and not self.owners.isdisjoint(map(text_digest, sample.owners)):
            return True
        is_doubtful = f"?{sample.sketch}" in self.pictures
        return is_doubtful and digest(Path(index.path(sample.picture))) in self.pictures


def keep_from_scoring(index: Index, trained: TrainedOn) -> None:
    """Leave the groups that a network was `trained` on out of `val` and `test` in an `index`."""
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
        index: Is changed in place. The samples that are not scored end in no split.
        wanted: `test` or `val`; `auto` for the first that there is; or `train` or `all`, which
            alone take pictures that were trained on. Where there is no `val`, that is all of
            `train` that was not trained on.
        trained: What the network was trained on.
        doubt: A sentence on why `trained` may hold more than was trained on.

    Returns:
        A word for those samples: the name of their split, `held-out` or `all`.

    Raises:
        InputError: If there is no such split, or nothing is left to score.
    """
    check_choice("data.split", wanted, ("auto", "train", "val", "test", "all"))
    given = {sample.given_split for sample in index.samples}
    if wanted == "auto":
        wanted = "test" if "test" in given else "val"
    if wanted == "test" and wanted not in given:
        raise InputError(f"{index.root} has no test split. Leave out data.split.")
    is_given = wanted in given
    if wanted == "all":
        taken = given
    elif is_given:
        taken = {wanted}
    else:
        taken = {"train", ""}
    for sample in index.samples:
        sample.split = "test" if sample.given_split in taken else ""
    candidates = index.of("test")
    leave_out_repeats(candidates)
    if wanted in ("val", "test"):
        keep_from_scoring(index, trained)
        if trained.owners and not is_given:
            leave_out_unknown_owners(index, index.of("test"))
    elif wanted == "train":
        groups = trained.groups_in(index)
        for sample in candidates:
            if groups and sample.group not in groups:
                sample.leave_out("not trained on")
    if not index.of("test"):
        raise InputError(
            f"{index.root} has nothing to score that the network was not trained on. "
            f"{doubt}To score its pictures all the same, add data.split=all."
        )
    if is_given or wanted != "val":
        return wanted
    return "held-out" if any(sample.reason for sample in candidates) else "all"
