"""Which of a data set's several sets of masks holds the labels, and which the field of view."""

from collections.abc import Callable
from fnmatch import fnmatchcase
from pathlib import PurePosixPath

from scipy import ndimage

from fractal_lab.data.folders import grouped, spread
from fractal_lab.data.listing import Listing
from fractal_lab.data.mask_folders import MASKS, Link, find_links, without_mask_ending
from fractal_lab.data.mask_labels import read_field
from fractal_lab.data.selection import Selection
from fractal_lab.errors import InputError


class MaskSets:
    """The masks under a root.

    Args:
        masks: Names the set of labels. `auto` takes the only one, and None the one whose folder
            has the most usual name.
        field_of_view: Names another set, or is `auto` or false.

    Attributes:
        splits: The names of those that have the chosen masks.
        fields: For a mask's path, that of its field of view.
    """

    def __init__(self, selection: Selection, masks: str | None, field_of_view: str | bool) -> None:
        self._selection, self.notes = selection, list[str]()
        named = [str(x) for x in (masks, field_of_view) if x and x not in ("auto", True)]
        self._images, links = find_links(
            selection, lambda path: any(self._fits(path, x) for x in named)
        )
        if not links:
            raise InputError(
                f"{selection.root} needs the folders images and masks, or train and trainannot, or "
                "masks that are named like their images. data.masks= names any other folder."
            )
        first = set(self._images.get("train") or next(iter(self._images.values())))
        sets = _sets_of(links)
        self._offered = {k: v for k, v in sets.items() if any(x.image in first for x in v)}
        chosen = self._choice(masks, links, sets)
        self._masks = _one_each(chosen)
        self.splits = [k for k, v in self._images.items() if any(x in self._masks for x in v)]
        others = {k: v for k, v in sets.items() if set(v).isdisjoint(chosen)}
        if field_of_view in ("auto", True):
            found = (name for name, each in others.items() if _is_field(each, self._masks))
            name = next(found, "")
            fields = others.get(name, [])
        else:
            name = str(field_of_view)
            fields = self._named("field_of_view", name, links, sets) if field_of_view else []
        self.fields = {self._masks[k]: v for k, v in _one_each(fields).items() if k in self._masks}
        if self.fields:
            self.notes.append(
                f"Only the field of view counts, as {name} gives it for {len(self.fields):,} of "
                f"{len(self._masks):,} images. data.field_of_view=false takes all pixels."
            )

    def listing(self, split: str) -> Listing:
        for image in (images := self._images[split]):
            if image not in self._masks:
                raise InputError(
                    f"{image} has no mask of the same name or number. Add one, or leave the image "
                    "out with data.exclude."
                )
        return Listing(images, [self._masks[image] for image in images]).by_page(self._selection)

    def _choice(
        self, masks: str | None, links: list[Link], sets: dict[str, list[Link]]
    ) -> list[Link]:
        if masks is None:
            usual = (k for word in MASKS for k in self._offered if k.lower() == word)
            endings = [
                x
                for x in links
                if without_mask_ending(stem := x.pattern.rpartition(".")[0]) != stem
            ]
            return sets.get(next(usual, ""), endings or links)
        if masks != "auto":
            return self._named("masks", str(masks), links, sets)
        if len(self._offered) > 1:
            raise InputError(
                f"{self._selection.root} has several sets of masks: {self._listed()}. Choose the "
                f"labels, as with \"data.masks='{next(iter(self._offered))}'\"."
            )
        # Another split's folder of masks may be spelt otherwise.
        chosen = sets[next(iter(self._offered))]
        linked = {link.image for link in chosen}
        return chosen + [x for x in links if x.image not in linked and x.source]

    def _named(
        self, setting: str, name: str, links: list[Link], sets: dict[str, list[Link]]
    ) -> list[Link]:
        if not (found := sets.get(name) or [x for x in links if self._fits(x.mask, name)]):
            raise InputError(f"data.{setting}={name} names no masks. There are: {self._listed()}.")
        return found

    def _fits(self, path: str, pattern: str) -> bool:
        """Whether it names the file or one of its folders, or is the last word of its name."""
        own, pattern = (
            PurePosixPath(self._selection.relative(path).lower()),
            pattern.lower().strip("/"),
        )
        wanted = (
            f"*/{pattern}",
            f"*/{pattern}/*",
            f"*/{pattern}.*",
            f"*[-_. ]{pattern.lstrip('-_')}.*",
        )
        return any(fnmatchcase(f"/{own}", each) for each in wanted)

    def _listed(self) -> str:
        return ", ".join(f"{name} ({len(each):,})" for name, each in [*self._offered.items()][:12])


def _sets_of(links: list[Link]) -> dict[str, list[Link]]:
    """By folder; and by the pattern of their names too, where an image has several in one."""
    sets = {}
    for source, each in grouped(links, lambda link: link.source).items():
        if len({link.image for link in each}) == len(each):
            sets[source or each[0].pattern] = each
        else:
            sets |= grouped(each, lambda link: f"{link.source}/{link.pattern}".lstrip("/"))
    return sets


def _one_each(links: list[Link]) -> dict[str, str]:
    """Each image's mask."""
    roles: dict[str, Callable[[Link], str]] = {
        "masks of one image. Choose with data.masks": lambda link: link.image,
        "images of one mask. Leave one out with data.exclude": lambda link: link.mask,
    }
    for words, key_of in roles.items():
        for shared, (first, *others) in grouped(links, key_of).items():
            if others:
                twins = [x.mask if x.image == shared else x.image for x in (first, others[0])]
                raise InputError(f"{twins[0]} and {twins[1]} are {words}.")
    return {link.image: link.mask for link in links}


def _is_field(links: list[Link], masks: dict[str, str]) -> bool:
    """Whether these masks are each one solid area, which holds the far smaller labels."""
    inside = marked = area = 0
    for link in spread([link for link in links if link.image in masks], 4):
        field, labels = read_field(link.mask), read_field(masks[link.image])
        solid = ndimage.binary_fill_holes(field)
        if field.shape != labels.shape or field.sum() < max(0.99 * solid.sum(), field.size / 4):
            return False
        inside, marked, area = (
            inside + (labels & field).sum(),
            marked + labels.sum(),
            area + field.sum(),
        )
    return bool(0 < marked < area / 2 and inside > 0.98 * marked)
