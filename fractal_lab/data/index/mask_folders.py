"""Which files could be masks, and of which pictures, by their names alone."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from fractal_lab.data.index.names import folder_of, says_mask, split_within, stem_of
from fractal_lab.data.index.samples import grouped
from fractal_lab.formats.pictures.picture import is_named_as_jpeg

_GAP = re.compile(r"[-_. ]")
_SPLIT_WORD = re.compile(r"[-_. ]*(train(ing)?|val(id(ation)?)?|test(ing)?)[-_. ]*", re.IGNORECASE)


class Pair(NamedTuple):
    """A picture, and a file that may be its mask.

    Attributes:
        picture: The picture's path within the root.
        mask: That of the other file.
        folder: The name that sets the mask's folder apart, without any split's; empty if both
            lie in one folder.
    """

    picture: str
    mask: str
    folder: str = ""

    def pattern(self) -> str:
        """Return the mask's name, with a star for what it shares with its picture's."""
        name = self.mask.rpartition("/")[2]
        stem = stem_of(self.picture)
        if name.startswith(stem):
            return "*" + name.removeprefix(stem)
        return re.sub(r"\d+", "*", name, count=1)

    def is_plain(self) -> bool:
        """Return whether the names leave no doubt: by a word for masks, or as a JPEG's twin."""
        is_lossless_twin = (
            stem_of(self.picture) == stem_of(self.mask)
            and is_named_as_jpeg(self.picture)
            and not is_named_as_jpeg(self.mask)
        )
        return bool(self.folder) or says_mask(self.pattern()) or is_lossless_twin


def find_mask_sets(
    pictures: list[str], is_chosen: Callable[[str], bool] = lambda path: False
) -> dict[str, list[Pair]]:
    """Pair pictures with the files that may be their masks.

    Args:
        pictures: The paths of all pictures within the root, masks among them.
        is_chosen: Whether the user has named a path as a mask's.

    Returns:
        The pairs of each set of masks, by its name: a folder's, or a pattern such as `*_gt.png`.
    """
    folders = grouped(pictures, folder_of)
    apart = list(_in_other_folders(folders, is_chosen))
    sets = {}
    for folder, pairs in grouped(apart, lambda pair: pair.folder).items():
        if len({pair.picture for pair in pairs}) == len(pairs):
            sets[folder] = pairs
        else:
            sets |= grouped(pairs, lambda pair: f"{pair.folder}/{pair.pattern()}")
    paired = {path for pair in apart for path in (pair.picture, pair.mask)}
    beside = [pair for paths in folders.values() for pair in _within(paths, paired, is_chosen)]
    return sets | grouped(beside, Pair.pattern)


def _in_other_folders(
    folders: dict[str, list[str]], is_chosen: Callable[[str], bool]
) -> Iterator[Pair]:
    """The masks' folder differs from the pictures' in one name, or lies directly in it."""
    chosen = {folder for folder, paths in folders.items() if all(map(is_chosen, paths))}
    # Each is listed under its split and the rest of its path, with the name that differs.
    mask_folders: dict[tuple[str, str, str], list[tuple[str, str]]] = {}
    for folder in folders:
        for before, name, after in _names_in(folder):
            if folder in chosen or says_mask(name):
                place = split_within(folder), before, after
                mask_folders.setdefault(place, []).append((folder, name))
    if not mask_folders:
        return
    for folder, pictures in folders.items():
        if folder in chosen:
            continue
        for before, own_name, after in [*_names_in(folder), (folder, "", "")]:
            place = split_within(folder), before, after
            for other, name in mask_folders.get(place, ()):
                if other != folder and (other in chosen or not says_mask(own_name)):
                    set_name = _SPLIT_WORD.sub("", name) or name
                    for picture, mask in _matched(pictures, folders[other]):
                        yield Pair(picture, mask, set_name)


def _names_in(folder: str) -> list[tuple[str, str, str]]:
    """Each name in the path of a `folder`, between what comes before and after it."""
    parts = folder.split("/") if folder else []
    return [("/".join(parts[:k]), name, "/".join(parts[k + 1 :])) for k, name in enumerate(parts)]


def _within(paths: list[str], paired: set[str], is_chosen: Callable[[str], bool]) -> list[Pair]:
    """The pairs in one folder. Files that are `paired` across folders are no masks here."""
    free = [path for path in paths if path not in paired]
    if len(paths) < 2 or not free:
        return []
    named = set(filter(is_chosen, free))
    if says_mask(" ".join(map(stem_of, free))):  # which spares a million photographs the question
        named.update(path for path in free if says_mask(stem_of(path)))
    plain = [path for path in paths if path not in named]
    found = _matched(plain, [path for path in free if path in named]) if named else []
    found += _by_name(plain, [path for path in free if path not in named])
    # A mask is never the JPEG of two files with one stem.
    return [Pair(picture, mask) for picture, mask in found if not Pair(mask, picture).is_plain()]


def _matched(pictures: list[str], masks: list[str]) -> list[tuple[str, str]]:
    """Pair by names. Numbers alone serve only where no other words tell the pictures apart."""
    if by_name := _by_name(pictures, masks):
        return by_name
    by_rest = _by_rest(pictures, masks)
    by_numbers = _by_numbers(pictures, masks)
    wordings = {_words_in(picture) for picture, _ in by_numbers}
    is_one_series = len(wordings) == 1
    if not by_rest or (is_one_series and len(by_numbers) > len(by_rest)):
        return by_numbers
    return by_rest


def _words_in(path: str) -> frozenset[str]:
    return frozenset(re.findall(r"[^\W\d_]+", stem_of(path)))


def _by_rest(pictures: list[str], masks: list[str]) -> list[tuple[str, str]]:
    """Without its words for masks, a mask's stem is one picture's, or all of that but its end."""
    whole = grouped(pictures, _parts_of_stem)
    shortened = grouped(pictures, lambda path: _parts_of_stem(path)[:-1])
    pairs = []
    for mask in masks:
        rest = tuple(word for word in _parts_of_stem(mask) if not says_mask(word))
        fitting = whole.get(rest) or shortened.get(rest, [])
        if rest and len(fitting) == 1:
            pairs.append((fitting[0], mask))
    return pairs


def _parts_of_stem(path: str) -> tuple[str, ...]:
    return tuple(_GAP.split(stem_of(path)))


def _by_name(pictures: list[str], masks: list[str]) -> list[tuple[str, str]]:
    """A mask's stem is its picture's, or begins with it before a gap."""
    by_stem = grouped(pictures, stem_of)
    pairs = []
    for mask in masks:
        stem = stem_of(mask)
        beginnings = [stem[: gap.start()] for gap in _GAP.finditer(stem)]
        for beginning in [stem, *reversed(beginnings)]:
            if fitting := [path for path in by_stem.get(beginning, ()) if path != mask]:
                pairs += [(picture, mask) for picture in fitting]
                break
    return pairs


def _by_numbers(pictures: list[str], masks: list[str]) -> list[tuple[str, str]]:
    """A mask's numbers begin with those of one picture alone."""
    by_numbers = grouped(pictures, _numbers_in)
    pairs = []
    for mask in masks:
        numbers = _numbers_in(mask)
        for length in range(len(numbers), 0, -1) or [0]:
            fitting = by_numbers.get(numbers[:length], [])
            if len(fitting) == 1:
                pairs.append((fitting[0], mask))
                break
    return pairs


def _numbers_in(path: str) -> tuple[str, ...]:
    """Those of a file's name, each with any single letter after it, as in 01L."""
    numbers = re.findall(r"\d+(?:[a-z](?![a-z]))?", stem_of(path).lower())
    return tuple(number.lstrip("0") for number in numbers)
