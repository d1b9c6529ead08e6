"""Picture files with their targets, and what may be wrong with such a list."""

import hashlib
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from PIL import Image

from fractal_lab.data.folders import hold_out, spread
from fractal_lab.data.mask_folders import without_mask_ending
from fractal_lab.data.pictures import tolerantly
from fractal_lab.data.selection import Selection
from fractal_lab.errors import InputError
from fractal_lab.formats.picture import Page, picture_size
from fractal_lab.progress import progress

_COMPARED = 200_000
"""Files among which copies are looked for."""
_MEASURED = 200
_LONGEST = 1.51
"""The ratio of sides past which a picture is far from square. A camera's 3:2 is not."""


@dataclass
class Listing:
    """(picture, target) pairs, read when asked for.

    Attributes:
        targets: A label for each, or its mask's path, or a row of a bool array (N, classes).
        groups: For each, the name of a group that must stay on one side of a split.
    """

    paths: list[str]
    targets: Any
    groups: Sequence[str] | None = None

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: int) -> tuple[Image.Image, Any]:
        return tolerantly(self.paths[index]), self.targets[index]

    def take(self, indices: Sequence[int]) -> Self:
        def chosen(values: Any) -> Any:
            return (
                values[indices] if isinstance(values, np.ndarray) else [values[i] for i in indices]
            )

        return type(self)(
            chosen(self.paths), chosen(self.targets), self.groups and chosen(self.groups)
        )

    def by_page(self, selection: Selection) -> Self:
        """With an entry for each page of a stack. A mask must have its picture's pages."""
        if all(len(selection.pages(path)) == 1 for path in self.paths):
            return self
        pages = [selection.pages(path) for path in self.paths]
        paged = self.take([index for index, each in enumerate(pages) for _ in each])
        paged.paths = [page for each in pages for page in each]
        if isinstance(self.targets[0], str):
            paged.targets = []
            for own, mask in zip(pages, map(selection.pages, self.targets), strict=True):
                if len(own) != len(mask):
                    raise InputError(f"{own[0]} has {len(own)} pages, and {mask[0]} {len(mask)}.")
                paged.targets += mask
        return paged

    def strata(self) -> list[int]:
        """For each the label to balance: of several the rarest, and for a mask always 0."""
        if not isinstance(self.targets, np.ndarray):
            return [0] * len(self) if isinstance(self.targets[0], str) else self.targets
        rarest_first = np.argsort(self.targets.sum(axis=0), kind="stable")
        rarest = rarest_first[self.targets[:, rarest_first].argmax(axis=1)]
        return np.where(self.targets.any(axis=1), rarest, len(rarest_first)).tolist()

    def hold_out(self, share: float) -> tuple[np.ndarray, np.ndarray]:
        """Indices to train and to validate on. With groups, the `share` is one of the groups."""
        strata = self.strata()
        if not self.groups:
            return hold_out(strata, share)
        # A picture of no group is one by itself.
        numbers: dict[Hashable, int] = {}
        owners = [numbers.setdefault(name or k, len(numbers)) for k, name in enumerate(self.groups)]
        if len(numbers) < 3:
            raise InputError(f"{len(numbers)} groups are too few to train and validate on.")
        firsts = np.unique(owners, return_index=True)[1]
        is_held = np.isin(owners, hold_out(np.take(strata, firsts).tolist(), share)[1])
        return np.flatnonzero(~is_held), np.flatnonzero(is_held)


def pitfalls(splits: Mapping[str, Listing], classes: list[str] | None = None) -> list[str]:
    """Warnings of what would make the scores on these `splits` mislead."""
    paths = [path for each in splits.values() for path in each.paths]
    sides = [name for name, each in splits.items() for _ in each.paths]
    found = _masks_among(paths) if classes else []
    copies = _copies(paths)
    found += _on_two_sides(copies, paths, sides, "splits")
    if classes and not isinstance(next(iter(splits.values())).targets, np.ndarray):
        labels = [classes[label] for each in splits.values() for label in each.targets]
        found += _on_two_sides(copies, paths, labels, "classes")
    groups = Counter(name for each in splits.values() for name in set(each.groups or ()) if name)
    if torn := sorted(name for name, count in groups.items() if count > 1):
        found.append(f"{len(torn):,} groups lie in two splits, such as {torn[0]!r}.")
    if len(paths) > _COMPARED:
        found.append(f"Copies were looked for among {_COMPARED:,} of the pictures only.")
    return [f"warning: {sentence}" for sentence in found]


def far_from_square(paths: list[str]) -> list[str]:
    """A warning if the central square would leave out much of many pictures."""
    ratios = []
    for path in spread(paths, _MEASURED):
        try:
            ratios.append(max(size := picture_size(path)) / min(size))
        except InputError:  # it is named when it is read
            continue
    if not ratios or (share := np.mean(np.greater(ratios, _LONGEST))) < 0.2:
        return []
    return [
        f"warning: {share:.0%} of the pictures are far from square, and only their central square "
        "is scored. data.resize=fit or data.resize=pad keeps the whole picture."
    ]


def _masks_among(paths: list[str]) -> list[str]:
    firsts: dict[str, str] = {}
    pairs = []
    for path in paths:
        if (first := firsts.setdefault(without_mask_ending(path.rpartition(".")[0]), path)) != path:
            pairs.append(sorted([first, path], key=_is_like_a_mask))
    if not pairs:
        return []
    picture, mask = Path(pairs[0][0]), Path(pairs[0][-1])
    return [
        f"{len(pairs):,} pictures have another of their name beside them, such as {mask} beside "
        f"{picture.name}. If those are masks, leave them out with "
        f"data.exclude='*{mask.name.removeprefix(picture.stem)}'."
    ]


def _is_like_a_mask(path: str) -> tuple[int, bool]:
    return len(Path(path).stem), Path(path).suffix.lower() not in (".jpg", ".jpeg")


def _copies(paths: list[str]) -> list[list[int]]:
    """Sets of indices whose files hold the same bytes. Few files need be read to their end."""
    sets = [spread(range(len(paths)), _COMPARED)]
    marks: tuple[Callable[[str], Hashable], ...] = (
        _size,
        lambda path: _digest(path, 4096),
        _digest,
    )
    with progress("Looking for copies") as report:
        for stage, mark in enumerate(marks):
            alike, indices = defaultdict(list), [index for each in sets for index in each]
            for done, index in enumerate(indices):
                report((stage + done / len(indices)) / len(marks), "")
                alike[mark(paths[index])].append(index)
            sets = [each for each in alike.values() if len(each) > 1]
    return sets


def _size(path: str) -> Hashable:
    return os.path.getsize(path)  # noqa: PTH202


def _digest(path: str, length: int = -1) -> Hashable:
    """Of a file, or of so many bytes from its middle. A page is like no other stack's."""
    if isinstance(path, Page):
        return str(path), path.number
    with open(path, "rb") as file:  # noqa: PTH123
        file.seek(os.fstat(file.fileno()).st_size // 2 if length > 0 else 0)
        return hashlib.blake2b(file.read(length)).digest()


def _on_two_sides(
    copies: list[list[int]], paths: list[str], sides: list[str], noun: str
) -> list[str]:
    if not (torn := [each for each in copies if len({sides[index] for index in each}) > 1]):
        return []
    first = torn[0][0]
    other = next(index for index in torn[0] if sides[index] != sides[first])
    count = "One picture is" if len(torn) == 1 else f"{len(torn):,} pictures are"
    return [
        f"{count} in two {noun}: {paths[first]} ({sides[first]}) is the same as "
        f"{paths[other]} ({sides[other]})."
    ]
