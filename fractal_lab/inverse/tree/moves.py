"""Changes to a tree's parts, which no fit of its numbers can make."""

from collections.abc import Iterator

import numpy as np

from fractal_lab.inverse.tree.fitting import Fitter
from fractal_lab.systems.window import Condensation

_NEEDED = 0.93
"""A line of the trunk, or a map, must lower the cost by this factor."""
_FLOOR = 0.002
"""The cost that even the true tree has."""


def priced(tree: Condensation, fitter: Fitter) -> float:
    """Return the cost of a `tree`, raised for each of its maps and polygons."""
    return (fitter.cost(tree) + _FLOOR) / _NEEDED ** (len(tree.maps) + len(tree.trunk))


def improved(tree: Condensation, fitter: Fitter) -> Condensation:
    """Change the parts of a `tree`, one change at a time, for as long as that pays."""
    least = priced(tree, fitter)
    while fitter.budget.allows():
        others = [*_with_less(tree), *_with_twigs(tree), *lowered(tree, fitter)]
        prices = [priced(each, fitter) for each in others]
        if min(prices, default=np.inf) >= least:
            break
        least = min(prices)
        tree = others[prices.index(least)]
    return tree


def _with_less(tree: Condensation) -> Iterator[Condensation]:
    """Yield a `tree` without each of its polygons, and without each of its maps."""
    for index in range(len(tree.trunk)) if len(tree.trunk) > 1 else ():
        yield tree._replace(trunk=tree.trunk[:index] + tree.trunk[index + 1 :])
    for index in range(len(tree.maps)) if len(tree.maps) > 2 else ():
        yield tree._replace(maps=np.delete(tree.maps, index, axis=0))


def _with_twigs(tree: Condensation) -> Iterator[Condensation]:
    """Yield a `tree` one generation lower, with the images of one of its lines on the trunk.

    A line that a trunk shares with its limbs is covered by their copies. Only the tips show it.
    """
    assert tree.depth is not None
    for line in tree.trunk if len(tree.trunk) > 1 and tree.depth > 2 else ():
        yield tree._replace(trunk=[*tree.trunk, *_images(line, tree.maps)], depth=tree.depth - 1)


def lowered(tree: Condensation, fitter: Fitter) -> Iterator[Condensation]:
    """Yield the trees whose first limbs make the trunk of a `tree`, as when a grid hides theirs."""
    assert tree.depth is not None
    if len(tree.trunk) < len(tree.maps):
        return
    for one in tree.maps:
        sources = [(each - one[:, 2]) @ np.linalg.pinv(one[:, :2]).T for each in tree.trunk]
        lines = [np.linspace(each[0], each[1], 20) for each in sources]
        trunk = [
            source
            for source, line in zip(sources, lines, strict=True)
            if all(map(fitter.allows, [line, *_images(line, tree.maps)]))
        ]
        if 0 < len(trunk) < len(tree.trunk):
            scale = abs(np.linalg.det(one[:, :2])) ** 0.5
            yield tree._replace(trunk=trunk, depth=tree.depth + 1, pen=tree.pen / scale**tree.taper)


def _images(polygon: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Return the images (N, corners, 2) of a `polygon` under the `maps`."""
    return polygon @ maps[:, :, :2].transpose(0, 2, 1) + maps[:, None, :, 2]
