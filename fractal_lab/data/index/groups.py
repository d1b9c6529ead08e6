"""Which samples must stay on one side of a split: copies, pages, and all that share an owner."""

import re
from itertools import takewhile

from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fractal_lab.data.index.labels import plain_spelling
from fractal_lab.data.index.names import composed, folder_of, split_within
from fractal_lab.data.index.samples import Index, Sample, grouped
from fractal_lab.errors import InputError

OWNERS = (
    *("group", "patient", "subject", "participant", "person", "animal", "case", "study"),
    *("video", "clip", "sequence", "series", "slide", "lesion"),
)
"""What a column or a path may name that several pictures show, the widest first."""

_SITTERS = ("patient", "subject", "participant", "person", "animal", "case")
"""Every picture has such an owner, so a blank cell means an unknown one. A still has no video."""

_IN_PATH = re.compile(
    r"(patient|subject|(?<![a-z])(?:person|case|video|clip|sequence))[-_ ]?(?:id|no)?[-_ ]?(\d+)"
)


def kind_of(column: str) -> str:
    """Return the word of `OWNERS` that the plain name of a `column` begins with, or that name."""
    return next((owner for owner in OWNERS if column.startswith(owner)), column)


def width_rank(kind: str) -> int:
    """Return a sort key for a `kind` of owner: a user's own column first, then the widest."""
    return OWNERS.index(kind) if kind in OWNERS else -1


def owner_named(kind: str, name: str) -> str:
    """Return one spelling, such as `patient=7`, for the owner of a `kind` and a `name`.

    It is the same from any table or path.
    """
    plain = plain_spelling(name)
    return f"{kind}={int(plain) if plain.isdecimal() else plain}"


def add_owners_from_paths(index: Index, groups: str | bool) -> None:
    """Give the samples the owners that their paths name.

    Args:
        index: Its samples gain `owners`. It gains a `question` if numbered folders may be owners.
        groups: `auto`, `folder`, a regular expression or False, as for `Source`.
    """
    if groups is False or index.is_final:
        return
    if groups == "folder":
        folders = _by_folder(index.samples)
        folders.pop("", None)
        for folder, samples in folders.items():
            for sample in samples:
                sample.owners += (f"folder={folder}",)
    elif groups == "auto":
        for sample in index.samples:
            if found := _IN_PATH.findall(sample.picture.lower()):
                # Only the widest, since a video's number may begin anew with each patient.
                kind, number = min(found, key=lambda owner: width_rank(owner[0]))
                sample.owners += (owner_named(kind, number),)
        ownerless = [sample for sample in index.samples if not sample.owners]
        index.question = index.question or _question_on_folders(ownerless)
    else:
        _add_matches(index.samples, str(groups))


def _add_matches(samples: list[Sample], expression: str) -> None:
    """Give each sample the owner that a regular `expression` finds in its path."""
    try:
        pattern = re.compile(expression, re.IGNORECASE)
    except re.error as error:
        raise InputError(f"data.groups={expression} is no regular expression: {error}.") from None
    matches = [pattern.search(composed(sample.picture)) for sample in samples]
    if not any(matches):
        raise InputError(f"data.groups={expression} finds nothing in {samples[0].picture}.")
    for sample, found in zip(samples, matches, strict=True):
        if found:
            sample.owners += (owner_named("name", "".join(found.groups("")) or found[0]),)


def join_groups(samples: list[Sample]) -> None:
    """Give each of the `samples` its `group`. Those that share content or an owner get the same.

    A group is named after its widest owner, so it keeps its name when it gains a picture.
    """
    nodes: dict[str, int] = {}
    starts = []
    ends = []
    for sample in samples:
        sample.group = f"file={sample.content}"
        for owner in sample.owners:
            starts.append(nodes.setdefault(sample.group, len(nodes)))
            ends.append(nodes.setdefault(owner, len(nodes)))
    if not nodes:
        return
    count = len(nodes)
    links = coo_array(([True] * len(starts), (starts, ends)), shape=(count, count))
    components = connected_components(links, directed=False)[1].tolist()
    linked = [sample for sample in samples if sample.group in nodes]
    for members in grouped(linked, lambda sample: components[nodes[sample.group]]).values():
        name = min(sample.owners[0] for sample in members if sample.owners)
        for sample in members:
            sample.group = name


def leave_out_unknown_owners(index: Index, samples: list[Sample]) -> None:
    """Leave out the `samples` whose patient the table omits: it may be any of the `index`."""
    kinds = [kind for kind in map(kind_of, index.group_columns) if kind in _SITTERS]
    named = tuple(f"{kind}=" for kind in kinds)
    known = {each.group for each in index.samples for o in each.owners if o.startswith(named)}
    for sample in samples:
        if known and sample.group not in known:
            sample.leave_out(f"no {kinds[0]}, which might be on both sides of the split")


def _by_folder(samples: list[Sample]) -> dict[str, list[Sample]]:
    """Group `samples` by their folder without that of their class, to its first numbered name.

    Names that all share, and those of splits, do not count as numbered.
    """
    folders = grouped(samples, lambda sample: (folder_of(sample.picture), sample.labels))
    names = {
        (folder, labels): [name for name in composed(folder).split("/") if name not in labels]
        for folder, labels in folders
    }
    levels = map(set, zip(*names.values(), strict=False))
    shared = len(list(takewhile(lambda level: len(level) == 1, levels)))
    found: dict[str, list[Sample]] = {}
    for key, parts in names.items():
        numbered = (k for k in range(shared, len(parts)) if _is_numbered(parts[k]))
        last = next(numbered, len(parts))
        found.setdefault("/".join(parts[: last + 1]), []).extend(folders[key])
    return found


def _is_numbered(name: str) -> bool:
    return any(map(str.isdigit, name)) and not split_within(name)


def _question_on_folders(samples: list[Sample]) -> str:
    """Numbered folders with several pictures each may be patients, or mere parts of a download."""
    doubtful = [
        folder
        for folder, own in _by_folder(samples).items()
        if len(own) > 1 and _is_numbered(folder.rpartition("/")[2])
    ]
    if len(doubtful) < 2:
        return ""
    return (
        f"Folders such as {doubtful[0]} and {doubtful[1]} may each show one subject. If so, add "
        "data.groups=folder, which keeps each on one side of the split. If not, add "
        "data.groups=false."
    )
