"""Labels as text: parting a cell that has several, and settling marks and other spellings."""

import re
from collections import Counter
from collections.abc import Collection

from fractal_lab.data.index.names import composed
from fractal_lab.data.index.samples import Index, grouped
from fractal_lab.data.index.source import Source, as_list
from fractal_lab.errors import InputError, suggestion

Labels = tuple[str, ...]
MARKS = ("na", "n/a", "#n/a", "nan", "null", "?", "??", "-", "--", "\u2013", "\u2014", ".")
"""What people and programs write where there is no value."""
_MOST_SUGGESTED = 20
"""With more classes than this, an error does not offer them."""


def separator_of(cells: Collection[str], multi_label: bool | str, has_repeats: bool) -> str:
    """Find what parts the labels within the cells of a column.

    Args:
        cells: The column's different cells.
        multi_label: Whether a picture may have several labels, or `auto`.
        has_repeats: Whether some picture has several rows, which then give its labels.

    Returns:
        One character, or none if each cell is one label.

    Raises:
        InputError: If `multi_label` is `auto`, and a cell may be one label or several.
    """
    if multi_label is False:
        return ""
    candidates = "|;," if has_repeats else "|;, "
    separator = next((each for each in candidates if any(each in cell for cell in cells)), "")
    are_lists = all(cell.startswith("[") for cell in cells if cell)
    if multi_label is True or are_lists or separator == "|":
        return separator or "|"
    lists = [parts_of(cell, separator) for cell in cells if separator and cell]
    uses = Counter(part for parts in lists for part in parts)
    if separator == " ":  # Names such as "no crack" have as many words as there are names, or more.
        is_doubtful = len(uses) < len(lists) and len(set(map(len, lists))) > 1
    else:
        is_doubtful = separator == ";" or max(uses.values(), default=0) > 1
    if is_doubtful:
        example = min(cell for cell in cells if separator in cell)
        raise InputError(
            f"{example!r} may be one label or several. Add data.multi_label=true if {separator!r} "
            "parts labels, and data.multi_label=false if not."
        )
    return ""


def parts_of(cell: str, separator: str) -> Labels:
    """Return the labels in a `cell`, each once, without the brackets and quotes of a list.

    With an empty `separator`, the whole cell is one label.
    """
    text = composed(cell)
    if not separator:
        return (text,) if text else ()
    quoted = re.findall(r"""(['"])(.*?)\1""", text) if text.startswith("[") else []
    bare = (part.strip(" '\"") for part in text.strip("[]").split(separator))
    parts = [part for _, part in quoted] or bare
    return tuple(dict.fromkeys(filter(None, parts)))


def settle_labels(index: Index, source: Source, known: list[str]) -> None:
    """Give an index its classes, and leave out the samples that have no label.

    Args:
        index: Its samples' labels become the names of those classes.
        source: Says which cells mean `no_label`, and what to do about other `spellings`.
        known: A trained network's classes, which the labels must be among; or none.

    Raises:
        InputError: If a label is not known, or the user must say what it means.
    """
    counts = Counter(label for sample in index.samples for label in sample.labels)
    marks = _marks_among([label for label in counts if label not in known], source)
    labels = [label for label, _ in counts.most_common() if label not in marks]
    names = _matched(labels, known) if known else _spellings(labels, source.spellings)
    kept = []
    for sample in index.samples:
        if marks.intersection(sample.labels):
            index.left_out[sample.picture] = f"no label, as data.no_label reads {min(marks)!r}"
        elif sample.labels or index.multi_label:
            sample.labels = tuple(map(names.__getitem__, sample.labels))
            kept.append(sample)
    index.samples = kept
    index.classes = known or index.classes or sorted(set(names.values()))
    if not known and all(re.fullmatch(r"-?\d+(\.\d+)?", name) for name in index.classes):
        index.classes.sort(key=float)


def plain_spelling(text: str) -> str:
    """Return `text` in the form that `cat` shares with `Cat`, and `1` with `1.0`."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", composed(text).casefold())


def unknown_class(subject: str, label: str, classes: Collection[str]) -> InputError:
    """Return the error for a `label` that is not among the `classes`, which names a `subject`."""
    hint = suggestion(label, classes) if len(classes) <= _MOST_SUGGESTED else ""
    return InputError(f"{subject} is not among the classes that are trained on. {hint}")


def _marks_among(labels: list[str], source: Source) -> set[str]:
    """Return those `labels` that mean that a picture has none."""
    if source.no_label != "auto":
        return set(map(str, as_list(source.no_label))).intersection(labels)
    marks = {label for label in labels if label.lower() in MARKS}
    # Beside a + or in a folder's name, a - is as likely a class.
    has_symbols = any(not re.search(r"\w", label) for label in labels if label not in marks)
    if marks and (has_symbols or not source.table):
        raise InputError(
            f"{min(marks)!r} may be a class, or mean that there is no label. Add "
            f"'data.no_label=[]' if it is a class, and \"data.no_label='{min(marks)}'\" if not."
        )
    return marks


def _spellings(labels: list[str], choice: str) -> dict[str, str]:
    """The class of each of the `labels`, of which the commonest come first."""
    names: dict[str, str] = {}
    for alike in grouped(labels, plain_spelling).values():
        if len(alike) > 1 and choice == "auto":
            raise InputError(
                f"The labels {alike[0]!r} and {alike[1]!r} differ only in their spelling. Add "
                "data.spellings=merge if they are one class, and data.spellings=keep if not."
            )
        names |= {label: alike[0] if choice == "merge" else label for label in alike}
    return names


def _matched(labels: list[str], classes: list[str]) -> dict[str, str]:
    """The class of each label: that of its name, or else the only one that is spelt like it."""
    alike = grouped(classes, plain_spelling)
    names = {}
    for label in labels:
        found = alike.get(plain_spelling(label), [])
        if label not in found and len(found) != 1:
            raise unknown_class(repr(label), label, classes)
        names[label] = label if label in found else found[0]
    return names
