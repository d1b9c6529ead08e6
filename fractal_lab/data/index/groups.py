"""Which samples must stay on one side of a split: copies, pages, and all that share an owner."""

import re
from collections import Counter
from collections.abc import Iterable

from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fractal_lab.data.index.names import composed, folder_of
from fractal_lab.data.index.samples import Index, Sample, grouped
from fractal_lab.errors import InputError

OWNERS = (
    *("group", "patient", "subject", "participant", "person", "animal", "case", "study"),
    *("video", "clip", "sequence", "series", "slide", "lesion"),
)
"""What a column or a path may name that several pictures show, the widest first."""

_IN_PATH = re.compile(r"(?<![a-z])(patient|subject|person|case|video|clip|sequence)[-_ ]?0*(\d+)")


def widest_first(columns: Iterable[str]) -> list[str]:
    """The plain names of some `columns`, with a patient's before a lesion's."""

    def rank(name: str) -> int:
        return next((k for k, owner in enumerate(OWNERS) if name.startswith(owner)), -1)

    return sorted(columns, key=rank)


def add_owners_from_paths(index: Index, groups: str | bool) -> None:
    """Give the samples the owners that their paths name, as `Source.groups` asks."""
    if groups is False or index.is_final:
        return
    if groups == "folder":
        for sample in index.samples:
            if folder := _own_folder(sample):
                sample.owners += (f"folder={folder}",)
        return
    try:
        pattern = _IN_PATH if groups == "auto" else re.compile(str(groups), re.IGNORECASE)
    except re.error as error:
        raise InputError(f"data.groups={groups} is no regular expression: {error}.") from None
    for sample in index.samples:
        if found := pattern.search(composed(sample.picture).lower()):
            sample.owners += (f"name={''.join(found.groups('')) or found[0]}",)
    ownerless = [sample for sample in index.samples if not sample.owners]
    if groups == "auto":
        index.question = index.question or _question_on_folders(ownerless)
    elif len(ownerless) == len(index.samples):
        raise InputError(f"data.groups={groups} finds nothing in {index.samples[0].picture}.")


def join_groups(samples: list[Sample]) -> None:
    """Give each sample its `group`. Those that share their content or any owner get the same.

    A group is named after its widest owner, so it keeps its name when it gains a picture.
    """
    nodes: dict[str, int] = {}
    starts, ends = [], []
    for sample in samples:
        sample.group = f"file={sample.content}"
        for owner in sample.owners:
            starts.append(nodes.setdefault(sample.group, len(nodes)))
            ends.append(nodes.setdefault(owner, len(nodes)))
    if not nodes:
        return
    links = coo_array(([True] * len(starts), (starts, ends)), shape=(len(nodes), len(nodes)))
    components = connected_components(links, directed=False)[1].tolist()
    linked = [sample for sample in samples if sample.group in nodes]
    for members in grouped(linked, lambda sample: components[nodes[sample.group]]).values():
        name = min(sample.owners[0] for sample in members if sample.owners)
        for sample in members:
            sample.group = name


def _own_folder(sample: Sample) -> str:
    """The picture's folder, without that of its class."""
    names = composed(folder_of(sample.picture)).split("/")
    return "/".join(name for name in names if name not in sample.labels)


def _question_on_folders(samples: list[Sample]) -> str:
    """Numbered folders with several pictures each may be patients, or mere parts of a download."""
    folders = grouped(samples, lambda sample: folder_of(sample.picture))
    counts = Counter({_own_folder(own[0]): len(own) for own in folders.values() if len(own) > 1})
    for alike in grouped(counts, lambda folder: re.sub(r"\d+", "0", folder)).values():
        if len(alike) > 1:
            return (
                f"The folders {alike[0]} and {alike[1]} may each show one subject. If so, add "
                "data.groups=folder, which keeps each on one side of the split. If not, add "
                "data.groups=false."
            )
    return ""
