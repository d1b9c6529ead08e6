"""The layouts of pictures with masks: which set of masks has the labels, and which the view."""

import re
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
from scipy import ndimage

from fractal_lab.data.index.mask_folders import Pair, find_mask_sets
from fractal_lab.data.index.names import composed, folder_of, split_within, stem_of
from fractal_lab.data.index.samples import Index, Sample, grouped, spread
from fractal_lab.data.index.source import Source
from fractal_lab.errors import InputError
from fractal_lab.formats.pictures.pixels import read_pixels

MaskSets = dict[str, list[Pair]]
"""The pairs of each set of masks, by its name."""

_SPLIT_IN_FRONT = re.compile(r"(train|val|test)[a-z]*[-_]", re.IGNORECASE)
_PICTURE_FOLDER = re.compile(r"image|img", re.IGNORECASE)


def mask_folder_index(pictures: list[str], source: Source) -> Index:
    """Index a data set whose masks are paired with their pictures by their names.

    Args:
        pictures: The paths of all pictures within the root, masks among them.
        source: Gives the root, and may name the set of `masks` and the `field_of_view`.

    Returns:
        An index with a sample for each picture that has a mask.

    Raises:
        InputError: If there is no set of masks, or several and none is named.
    """
    index = Index(Path(source.root))
    named = {}
    if source.masks != "auto":
        named["masks"] = str(source.masks)
    if source.field_of_view not in ("auto", None, True, False):
        named["field_of_view"] = str(source.field_of_view)
    sets = find_mask_sets(pictures, lambda path: any(_fits(path, name) for name in named.values()))
    sets = _without_examples(sets)
    chosen = {setting: _named_set(sets, setting, name) for setting, name in named.items()}
    masks = _mask_of_each(chosen.get("masks") or _only_set(sets, index.root))
    if source.field_of_view in ("auto", True):
        fields = _mask_of_each(_field_set(sets, masks, index))
    else:
        fields = _mask_of_each(chosen.get("field_of_view", []))
    if fields:
        index.notes.append(
            f"Only the field of view counts, as files such as {next(iter(fields.values()))} give "
            "it. data.field_of_view=false takes all pixels."
        )
    splits = _splits_of([name for name in pictures if name in masks])
    has_training_split = "train" in splits.values()
    for name, split in splits.items():
        mask = masks[name]
        if has_training_split and not split:
            index.left_out |= dict.fromkeys((name, mask), "outside the splits")
        else:
            field = fields.get(name, "")
            index.samples.append(Sample(name, mask=mask, field_of_view=field, given_split=split))
    _refuse_if_most_lack_masks(pictures, sets, index)
    return index


def read_field(path: str) -> np.ndarray:
    """Return where the mask of two classes at `path` has its lighter one, as bool (H, W)."""
    levels = read_pixels(path).values[:, :, :3].max(axis=2)
    return levels > levels.max() / 2


def _fits(path: str, pattern: str) -> bool:
    """Whether `pattern` names the file or one of its folders, or is the last word of its name."""
    pattern = composed(pattern).lower().strip("/")
    ending = pattern.lstrip("-_")
    globs = (f"*/{pattern}", f"*/{pattern}/*", f"*/{pattern}.*", f"*[-_. ]{ending}.*")
    return any(fnmatchcase(f"/{composed(path).lower()}", glob) for glob in globs)


def _named_set(sets: MaskSets, setting: str, name: str) -> list[Pair]:
    """Return the set with the `name` that a `setting` gives, or else all pairs that fit it."""
    fitting = [pair for pairs in sets.values() for pair in pairs if _fits(pair.mask, name)]
    found = sets.get(name) or fitting
    if not found:
        raise InputError(
            f"data.{setting}={name} names no masks that pair with images. There are: "
            f"{_listed(sets)}. A data.table pairs files of any names."
        )
    return found


def _only_set(sets: MaskSets, root: Path) -> list[Pair]:
    """The one set of masks. Its extensions may differ, and each split may spell it otherwise."""
    plain = {name: pairs for name, pairs in sets.items() if pairs[0].is_plain()}
    masked = {pair.picture for pairs in plain.values() for pair in pairs}
    rivals = {
        name: pairs
        for name, pairs in sets.items()
        if name in plain or sum(pair.picture in masked for pair in pairs) > len(masked) / 2
    }
    kinds = {
        (split_within(folder_of(pair.picture)), name.rpartition(".")[0] or name)
        for name, pairs in rivals.items()
        for pair in pairs
    }
    is_one_kind_a_split = len(kinds) == len(dict(kinds))
    if rivals and is_one_kind_a_split:
        return [pair for pairs in rivals.values() for pair in pairs]
    if not sets:
        raise InputError(
            f"{root} needs the folders images and masks, or train and trainannot, or masks that "
            "are named like their images. data.masks= names any other folder, and a data.table "
            "pairs files of any names."
        )
    raise InputError(
        f"The masks in {root} could be {_listed(rivals or sets)}. Name the labels with "
        "\"data.masks='NAME'\"."
    )


def _listed(sets: MaskSets) -> str:
    return ", ".join(f"{name} ({len(pairs):,})" for name, pairs in [*sets.items()][:12]) or "none"


def _without_examples(sets: MaskSets) -> MaskSets:
    """Without a lone example at the top, and without overlays that are named like the images."""
    every = [pair for pairs in sets.values() for pair in pairs]
    at_top = {pair for pair in every if "/" not in pair.mask}
    dropped = at_top if len(at_top) == 1 < len(every) else set()
    of_images = {pair for pair in every if _PICTURE_FOLDER.search(folder_of(pair.picture))}
    taken = {pair.mask for pair in of_images}
    dropped |= {pair for pair in every if pair.mask in taken and pair not in of_images}
    kept = {name: [pair for pair in pairs if pair not in dropped] for name, pairs in sets.items()}
    return {name: pairs for name, pairs in kept.items() if pairs}


def _mask_of_each(pairs: list[Pair]) -> dict[str, str]:
    """Return the mask of each picture, and refuse `pairs` that are not one to one."""
    masks: dict[str, str] = {}
    pictures: dict[str, str] = {}
    for picture, mask, _ in pairs:
        if masks.setdefault(picture, mask) != mask:
            raise InputError(
                f"{masks[picture]} and {mask} are masks of one image. Choose with data.masks."
            )
        if pictures.setdefault(mask, picture) != picture:
            raise InputError(
                f"{pictures[mask]} and {picture} are images of one mask. Leave one out with "
                "data.exclude."
            )
    return masks


def _splits_of(pictures: list[str]) -> dict[str, str]:
    """Return each picture's split, by its folder or by a name such as `testA_1`."""
    splits = {name: split_within(folder_of(name)) for name in pictures}
    if any(splits.values()):
        return splits
    fronts = {name: _SPLIT_IN_FRONT.match(stem_of(name)) for name in pictures}
    named = {name: front[1].lower() for name, front in fronts.items() if front}
    return named if len(named) == len(pictures) else splits


def _refuse_if_most_lack_masks(pictures: list[str], sets: MaskSets, index: Index) -> None:
    """That is more likely a slip in the names than a set of which little is labelled."""
    paired = {path for pairs in sets.values() for pair in pairs for path in pair[:2]}
    mask_folders = {folder_of(sample.mask) for sample in index.samples}
    picture_folders = {folder_of(sample.picture) for sample in index.samples}
    unpaired = grouped((name for name in pictures if name not in paired), folder_of)

    def unpaired_in(folders: set[str]) -> list[str]:
        return [name for folder in sorted(folders) for name in unpaired.get(folder, ())]

    spare_masks = unpaired_in(mask_folders - picture_folders)
    spare_pictures = unpaired_in(picture_folders)
    if min(len(spare_masks), len(spare_pictures)) > len(index.samples):
        raise InputError(
            f"Most images, such as {spare_pictures[0]}, have no mask of the same name or number, "
            f"and most masks, such as {spare_masks[0]}, no image. Pair them in a data.table."
        )


def _field_set(sets: MaskSets, masks: dict[str, str], index: Index) -> list[Pair]:
    """Return the first set that is a field of view for the pictures with `masks`, or no pairs."""
    for pairs in sets.values():
        labelled = [pair for pair in pairs if pair.picture in masks]
        if _is_field(labelled, masks, index):
            return labelled
    return []


def _is_field(pairs: list[Pair], masks: dict[str, str], index: Index) -> bool:
    """Whether these masks are each one solid area, which holds the far smaller labels."""
    inside = marked = area = 0
    for pair in spread(pairs, 4):
        mask = masks[pair.picture]
        if pair.mask == mask:
            return False
        field = read_field(index.path(pair.mask))
        labels = read_field(index.path(mask))
        field_area = field.sum()
        filled_area = ndimage.binary_fill_holes(field).sum()
        if field.shape != labels.shape or field_area < max(0.99 * filled_area, field.size / 4):
            return False
        inside += np.sum(labels & field)
        marked += labels.sum()
        area += field_area
    return bool(0 < marked < area / 2 and inside > 0.98 * marked)
