"""Finding the picture that a table's cell means, in a time that does not grow with their number."""

from functools import cached_property

from fractal_lab.data.index.names import composed
from fractal_lab.formats.pictures.picture import is_named_as_picture


class Lookup:
    """Finds `pictures` by their path, by any end of it, or by an id without the extension.

    Args:
        pictures: Paths within the root, with forward slashes.
        root_name: The name of the root's own folder, with which a table's paths may begin.
    """

    def __init__(self, pictures: list[str], root_name: str) -> None:
        self._pictures = pictures
        self._exact = set(pictures)
        self._root_name = composed(root_name).lower()

    def find(self, cell: str) -> list[str]:
        """Return the pictures that a `cell` may mean: none, one, or several that fit as well.

        Its extension need not be theirs, since a set may have been converted to PNG.
        """
        if "/" in cell and cell in self._exact:
            return [cell]
        path = composed(cell).replace("\\", "/").removeprefix("./").lstrip("/")
        key = _key_of(path)
        found = self._by_ending.get(key) or self._under_other_root(key)
        if not found and key.isdigit():  # a spreadsheet drops the zeros in front
            found = self._by_number.get(key.lstrip("0"), [])
        if len(found) < 2:
            return found
        same_ending = [name for name in found if f"/{composed(name)}".endswith(f"/{path}")]
        same_path = [name for name in same_ending if composed(name) == path]
        return same_path or same_ending or found

    def _under_other_root(self, key: str) -> list[str]:
        """The table may be from a machine on which the root lay elsewhere."""
        parts = key.split("/")
        for start in range(1, len(parts)):
            if start < len(parts) - 1 or parts[start - 1] == self._root_name:
                rest = "/".join(parts[start:])
                found = self._by_ending.get(rest, [])
                if whole := [name for name in found if name.count("/") == rest.count("/")]:
                    return whole
        return []

    @cached_property
    def _by_ending(self) -> dict[str, list[str]]:
        """The pictures under each end of their keys, such as `b/c` and `c` for `b/c.png`."""
        index: dict[str, list[str]] = {}
        for name in self._pictures:
            ending = _key_of(composed(name))
            while ending:
                index.setdefault(ending, []).append(name)
                ending = ending.partition("/")[2]
        return index

    @cached_property
    def _by_number(self) -> dict[str, list[str]]:
        """The pictures whose names are numbers, under those without any zeros in front."""
        index: dict[str, list[str]] = {}
        for ending in filter(str.isdigit, self._by_ending):
            index.setdefault(ending.lstrip("0"), []).extend(self._by_ending[ending])
        return index


def _key_of(path: str) -> str:
    """Return a `path` in small letters, and without a picture's extension."""
    return (path.rpartition(".")[0] if is_named_as_picture(path) else path).lower()
