"""Which mask belongs to which image, in the layouts that segmentation sets come in."""

import re
from pathlib import Path

from fractal_lab.data.folders import given_splits, split_named, subfolders, words_of
from fractal_lab.data.selection import Selection
from fractal_lab.errors import InputError
from fractal_lab.formats.picture import list_pictures, no_pictures

Pair = tuple[str, str]
"""The paths of an image and of its mask."""

_IMAGES = ("images", "image", "imgs", "img")
_MASKS = ("masks", "mask", "annotations", "annot", "anno", "labels", "label", "gt", "segmentation")
_ENDING = re.compile(rf"[-_. ](?:{'|'.join(_MASKS)}|seg|l)$", re.IGNORECASE)
"""What a mask's name may have after its image's."""
_BEGINNING = re.compile(r"(train|val|test)[a-z]*[-_]", re.IGNORECASE)


def without_mask_ending(stem: str) -> str:
    return _ENDING.sub("", stem)


def is_named_as_mask(path: str) -> bool:
    """Whether a word in a file's `path` says so."""
    return any(word in _MASKS for word in words_of(path))


def find_pairs(root: Path) -> dict[str, tuple[Path, Path, str]]:
    """For each split the folder of its images, that of its masks, and how its files' names begin.

    A `root` that is not divided has the one split `all`.
    """
    splits = given_splits(root)
    beside = {split: _masks_of(folder) for split, folder in splits.items()}
    if any(beside.values()):  # a test split often has no masks
        return {split: (*found, "") for split, found in beside.items() if found}
    if not (found := _masks_of(root)):
        raise InputError(
            f"{root} needs the folders images and masks, or train and trainannot, or masks that "
            "are named like their images with _mask or _anno."
        )
    images, masks = (given_splits(folder) for folder in found)
    if images.keys() & masks.keys():
        return {split: (images[split], masks[split], "") for split in images if split in masks}
    if found[0] == found[1]:
        starts = [_BEGINNING.match(Path(path).name) for path in list_pictures(str(root))]
        names = {start[1].lower() for start in starts if start}
        if all(starts) and "train" in names:
            return {split: (*found, split) for split in sorted(names)}
    return {"all": (*found, "")}


def _masks_of(folder: Path) -> tuple[Path, Path] | None:
    """The folders of images and of masks, within `folder` or beside it."""
    inside = {each.name.lower(): each for each in subfolders(folder)}
    images, masks = (
        next((inside[name] for name in names if name in inside), None)
        for names in (_IMAGES, _MASKS)
    )
    if images and masks:
        return images, masks
    if split_named(folder.name):
        names = {f"{folder.name}{gap}{name}".lower() for name in _MASKS for gap in ("", "_", "-")}
        for other in subfolders(folder.parent):
            if other.name.lower() in names:
                return folder, other
    if any(_ENDING.search(_stem(path)) for path in list_pictures(str(folder))):
        return folder, folder
    return None


def pairs_in(images: Path, masks: Path, beginning: str, selection: Selection) -> list[Pair]:
    """Each image whose name has this `beginning`, with its mask."""
    pictures = selection.pictures(images)
    stems = {_stem(path) for path in pictures}
    named: dict[str, str] = {}
    for path in pictures if masks == images else selection.pictures(masks):
        stem = _stem(path)
        owner = stem if masks != images and stem in stems else _ENDING.sub("", stem)
        if masks == images and owner == stem:
            continue
        if owner in named and owner in stems:
            raise InputError(f"{named[owner]} and {path} are masks of one image. Remove one.")
        named[owner] = path
    taken, pairs = set(named.values()), []
    for picture in pictures:
        if picture not in taken and (stem := _stem(picture)).lower().startswith(beginning):
            if stem not in named:
                raise InputError(f"{picture} has no mask of the same name in {masks}.")
            pairs.append((picture, named[stem]))
    if not pairs:
        raise no_pictures(images)
    return pairs


def _stem(path: str) -> str:
    return re.split(r"[/\\]", path)[-1].rpartition(".")[0]
