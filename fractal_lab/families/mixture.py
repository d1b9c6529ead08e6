"""Several families as one."""

from collections.abc import Mapping

import numpy as np

from fractal_lab.errors import InputError, check_choice, check_number, check_whole
from fractal_lab.families.family import Family


class Mixture:
    """Each family gets a run of the labels, in proportion to its weight.

    Args:
        families: By name, all of one size.
        weights: By the same names, in any scale; 1 for a name that is left out.
        classes: Of all together.
    """

    def __init__(
        self,
        families: Mapping[str, Family],
        weights: Mapping[str, float] | None = None,
        classes: int = 1000,
    ) -> None:
        check_whole("classes", classes, 2)
        for name, weight in (weights := weights or {}).items():
            check_choice("A name in weights", name, families)
            check_number(f"The weight of {name}", weight, 0)
        used = {name: each for name, each in families.items() if weights.get(name, 1)}
        if len({each.size for each in used.values()}) != 1:
            raise InputError("A mixture needs a weight above 0, and one size for all its families.")
        shares = np.cumsum([0, *(weights.get(name, 1) for name in used)])
        self._starts = np.round(classes * shares / shares[-1]).astype(int)
        for (name, each), count in zip(used.items(), np.diff(self._starts).tolist(), strict=True):
            check_whole(f"The share of the classes that falls to {name}", count, 1, each.classes)
        self._families = list(used.values())
        self.size, self.classes = self._families[0].size, classes

    def image(self, label: int, rng: np.random.Generator) -> np.ndarray:
        place = int(np.searchsorted(self._starts, label, "right")) - 1
        return self._families[place].image(label - int(self._starts[place]), rng)
