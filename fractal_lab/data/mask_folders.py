"""Which files of a segmentation set are masks, and of which images."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from fractal_lab.data.folders import grouped, split_named, spread, words_of
from fractal_lab.data.selection import Selection
from fractal_lab.errors import InputError
from fractal_lab.formats.picture import open_picture

Folder = tuple[str, ...]
"""A folder's path within the root, name by name."""

_IMAGES = ("images", "image", "imgs", "img")
MASKS = ("masks", "mask", "annotations", "annot", "anno", "labels", "label", "gt", "segmentation")
_ENDING = re.compile(rf"[-_. ](?:{'|'.join(MASKS)}|seg|l)$", re.IGNORECASE)
"""What says of a file that it is a mask, after its image's name."""
_SPLIT = re.compile(
    r"(?:(?<![a-z])|(?=(?-i:[A-Z])))(train(?:ing)?|val(?:id(?:ation)?)?|test(?:ing)?)"
    rf"(?:(?![a-z])|(?=(?-i:[A-Z])|set|data|crop|{'|'.join(_IMAGES + MASKS)}))",
    re.IGNORECASE,
)
_BEGINNING = re.compile(r"(train|val|test)[a-z]*[-_]", re.IGNORECASE)
_GAP = re.compile(r"[-_. ]")
_FLAT = 0.75
"""The share of a mask's pixels, at least, that are like the one before. A photograph has noise."""


class Link(NamedTuple):
    """A mask and its image.

    Attributes:
        source: The name of the mask's folder, without a split's; empty if it is the image's.
        pattern: The mask's own name, with a star for what it shares with its image's.
    """

    image: str
    mask: str
    source: str
    pattern: str


def without_mask_ending(stem: str) -> str:
    return _ENDING.sub("", stem)


def is_named_as_mask(path: str) -> bool:
    """Whether a word in a file's `path` says so."""
    return any(word in MASKS for word in words_of(path))


def find_links(
    selection: Selection, is_named: Callable[[str], bool]
) -> tuple[dict[str, list[str]], list[Link]]:
    """The images of each split that has masks, and all their masks.

    A set that is not divided has the one split `all`.

    Args:
        is_named: Whether the user has named a file as a mask.
    """
    files: dict[Folder, list[str]] = defaultdict(list)
    for path in selection.pictures(selection.root, deep=True):
        files[tuple(selection.relative(path).split("/")[:-1])].append(path)

    @cache
    def holds_masks(folder: Folder) -> bool:
        if all(map(is_named, files[folder])):
            return True
        said = _said_by(folder)
        return said == "masks" if said else _are_flat(files[folder])

    links = {}
    beside = _siblings([folder for folder in files if holds_masks(folder)])
    for folder in (folder for folder in files if not holds_masks(folder)):
        found = [
            Link(image, mask, source, _pattern(image, mask))
            for other, source in beside(folder)
            for image, mask in _pairs(files[folder], files[other])
        ]
        linked = {link.image for link in found}
        found += _links_within(files[folder], linked, is_named)
        if found:
            links[folder] = found
    images: dict[str, list[str]] = defaultdict(list)
    for folder in (chosen := _chosen(links)):
        masks = {link.mask for link in links[folder]}
        images[_split_of(folder) or "all"] += [path for path in files[folder] if path not in masks]
    return _by_beginning(images), [link for folder in chosen for link in links[folder]]


def _said_by(folder: Folder) -> str | None:
    """`images` or `masks`, if the folder's name says which it holds, or else the one above it."""
    for name in reversed(folder):
        words = words_of(_SPLIT.sub(" ", name))
        if any(word in MASKS for word in words):
            return "masks"
        if words:
            return "images" if any(word in _IMAGES for word in words) else None
    return "images"


def _split_of(folder: Folder) -> str | None:
    found = _SPLIT.search("/".join(folder))
    return found and split_named(found[1])


def _are_flat(paths: list[str]) -> bool:
    for path in dict.fromkeys([*paths[:2], *spread(paths, 3)]):
        try:
            levels = np.asarray(open_picture(path).convert("F"))
        except InputError:  # it is named if it is used
            continue
        if np.count_nonzero(levels[:, 1:] != levels[:, :-1]) > (1 - _FLAT) * levels.size:
            return False
    return True


def _siblings(folders: list[Folder]) -> Callable[[Folder], Iterator[tuple[Folder, str]]]:
    """Finds those of the `folders` that lie in a given one, or differ from it in one name."""
    index = defaultdict(list)
    for folder in folders:
        for place, name in enumerate(folder):
            source = _SPLIT.sub("", name).strip("-_. ") or name
            index[_split_of(folder), *folder[:place], None, *folder[place + 1 :]].append(
                (folder, source)
            )

    def beside(folder: Folder) -> Iterator[tuple[Folder, str]]:
        for place in range(len(folder) + 1):
            yield from index.get(
                (_split_of(folder), *folder[:place], None, *folder[place + 1 :]), ()
            )

    return beside


def _pairs(images: list[str], masks: list[str]) -> list[tuple[str, str]]:
    """A mask's name begins with its image's. Failing that, its numbers begin with the image's."""
    by_stem = grouped(images, _stem)
    pairs = [
        (image, mask)
        for mask in masks
        for image in next((by_stem[x] for x in _beginnings(_stem(mask)) if x in by_stem), ())
    ]
    if pairs:
        return pairs
    by_id = {key: alike[0] for key, alike in grouped(images, _id).items() if len(alike) == 1}
    for mask in masks:
        own = _id(mask)
        starts = [own[:length] for length in range(len(own), 0, -1)] or [own]
        pairs += [(by_id[start], mask) for start in starts if start in by_id][:1]
    return pairs


def _id(path: str) -> tuple[str, ...]:
    """The numbers in a file's name, each with any single letter after it, as in 01L."""
    numbers = re.findall(r"\d+(?:[a-z](?![a-z]))?", _stem(path).lower())
    return tuple(number.lstrip("0") for number in numbers)


def _links_within(
    paths: list[str], linked: set[str], is_named: Callable[[str], bool]
) -> list[Link]:
    """Masks in their images' own folder. Files that are `linked` to a mask are none."""
    by_stem, links = grouped(paths, _stem), []
    for mask in (path for path in paths if path not in linked):
        owners = ([p for p in by_stem.get(x, ()) if p != mask] for x in _beginnings(_stem(mask)))
        links += [
            Link(image, mask, "", _pattern(image, mask)) for image in next(filter(None, owners), ())
        ]
    kept = []
    for pattern, alike in grouped(links, lambda link: link.pattern).items():
        masks = [link.mask for link in alike]
        is_said = all(map(is_named, masks)) or _ENDING.search(_stem(pattern))
        if is_said or (_are_flat(masks) and not _are_flat([link.image for link in alike])):
            kept += alike
    if kept or linked:
        taken = {link.mask for link in kept}
        return [link for link in kept if link.image not in taken]
    masks = [path for path in paths if is_named(path) or is_named_as_mask(_stem(path))]
    images = sorted(set(paths) - set(masks))
    pairs = _pairs(images, masks) if images and masks else []
    return [Link(image, mask, "", _pattern(image, mask)) for image, mask in pairs]


def _chosen(links: dict[Folder, list[Link]]) -> list[Folder]:
    """The folders of images that are the set, and no example, backup or copy with overlays."""
    folders = list(links)
    preferences: tuple[Callable[[Folder], bool], ...] = (
        lambda folder: len({link.image for link in links[folder]}) > 1 or bool(folder),
        lambda folder: _said_by(folder) == "images",
    )
    for is_preferred in preferences:
        folders = list(filter(is_preferred, folders)) or folders
    depth = min(map(len, folders), default=0)
    divided = [folder for folder in folders if _split_of(folder) and len(folder) <= depth + 1]
    return divided or [folder for folder in folders if len(folder) == depth]


def _by_beginning(images: dict[str, list[str]]) -> dict[str, list[str]]:
    """Images that no folder divides may be named as `train_1` and `testA_1` are."""
    starts = [_BEGINNING.match(_stem(path)) for path in images.get("all", ())]
    names = [start[1].lower() for start in starts if start]
    if "train" not in names or len(names) < len(starts):
        return dict(images)
    splits = dict(zip(images["all"], names, strict=True))
    return grouped(images["all"], splits.__getitem__)


def _beginnings(stem: str) -> list[str]:
    """The `stem`, and what stands before each of its gaps, the longest first."""
    return [stem, *(stem[: gap.start()] for gap in reversed(list(_GAP.finditer(stem))))]


def _pattern(image: str, mask: str) -> str:
    name = _name(mask)
    if name.startswith(_stem(image)):
        return "*" + name[len(_stem(image)) :]
    return re.sub(r"\d+", "*", name, count=1)


def _name(path: str) -> str:
    return path.rpartition(os.sep)[2]


def _stem(path: str) -> str:
    return _name(path).rpartition(".")[0]
