"""Changes to a tree's parts, which no fit of its numbers can make."""

from collections.abc import Iterator

import numpy as np

from fractal_lab.inverse.drawing.canvas import squared
from fractal_lab.inverse.drawing.grids import blur
from fractal_lab.inverse.tree.fitting import Fitter, at, traced
from fractal_lab.systems.window import Condensation

_CORNER_PRICE = 0.0015
"""What each corner of the trunk adds to a tree's cost."""
_MAP_PRICE = 1.3
"""Each map multiplies the sum by so much."""
_LACKING = 0.04
"""The cost from which a tree may lack a limb or a line."""
_MOST_MAPS = 6
_MOST_LINES = 8
_SPILL = 3.0
"""How much more a limb's point counts beside the ink than on ink that is missing."""


def priced(tree: Condensation, fitter: Fitter) -> float:
    """Return the cost of a `tree`, raised for each of its maps and corners."""
    corners = sum(map(len, tree.trunk))
    return (fitter.cost(tree) + _CORNER_PRICE * corners) * _MAP_PRICE ** len(tree.maps)


def improved(tree: Condensation, fitter: Fitter) -> Condensation:
    """Change the parts of a `tree`, one change at a time, for as long as that pays."""
    least = priced(tree, fitter)
    while fitter.budget.allows():
        others = [*_with_less(tree, fitter), *_with_twigs(tree), *lowered(tree, fitter)]
        others += [*_with_line(tree, fitter), *_with_corner_less(tree)]
        prices = [priced(each, fitter) for each in others]
        if min(prices, default=np.inf) >= least:
            break
        least = min(prices)
        tree = others[prices.index(least)]
    return tree


def grown(tree: Condensation, fitter: Fitter) -> Condensation:
    """Add the limb that draws most of the ink that a `tree` lacks, if that pays.

    A limb in a crowd shows few edges. But it grows from the trunk, so all such can be tried.
    """
    assert tree.depth is not None
    if fitter.cost(tree) < _LACKING or len(tree.maps) >= _MOST_MAPS:
        return tree
    left = fitter.residual(tree).reshape(fitter.canvas.side // 2, -1)
    worth = left.clip(min=0) - _SPILL * left.max() / 4 * ~fitter.canvas.possible[::2, ::2]
    rng = np.random.default_rng(0)
    generations = [rng.choice(traced(tree.trunk), 24)]
    for _ in range(min(tree.depth - 1, 5)):
        chosen = rng.choice(tree.maps, 24)
        generations.append(
            np.einsum("pij,pj->pi", chosen[:, :, :2], generations[-1]) + chosen[:, :, 2]
        )
    root, top = _axis(tree, np.concatenate(generations[1:]).mean(axis=0))
    arms = np.concatenate(generations) @ [1, 1j] - root

    joints = np.r_[
        _images(np.array([[root.real, root.imag]]), tree.maps)[:, 0] @ [1, 1j],
        np.linspace(top, root, 12)[:9],
    ]
    factors = np.outer(np.geomspace(0.3, 0.8, 11), np.exp(2j * np.pi * np.arange(90) / 90)).ravel()
    others = []
    for side in (1, -1):
        own = np.complex64(side * arms.real + 1j * arms.imag)
        joint, factor = (each.ravel().astype(np.complex64) for each in np.meshgrid(joints, factors))
        for softness, spread in ((2.5, 0.04), (1.2, 0.02), (0.6, 0.01), (0.6, 0)):
            scores = at(blur(worth, softness), joint[:, None] + factor[:, None] * own).mean(axis=1)
            best = np.argsort(-scores)[:20].repeat(100)
            noise = spread * (rng.normal(size=(2, len(best), 2)) @ [1, 1j])
            joint, factor = joint[best] + noise[0] / 3, factor[best] * (1 + noise[1])
        shift = joint[0] - factor[0] * complex(side * root.real, root.imag)
        columns = np.array([side * factor[0], 1j * factor[0], shift])
        more = tree._replace(maps=np.concatenate([tree.maps, [[columns.real, columns.imag]]]))
        others.append(fitter.at_best_depth(more))
    more, _ = fitter.fitted(fitter.best(others), 1)
    return min(tree, more, key=lambda each: priced(each, fitter))


def _axis(tree: Condensation, crown: np.ndarray) -> tuple[complex, complex]:
    """Return the ends of a `tree`'s trunk, first that which is farther from its `crown` (2,)."""
    corners = np.concatenate(tree.trunk) @ [1, 1j]
    middle = complex(*traced(tree.trunk).mean(axis=0))
    heading = np.exp(0.5j * np.angle(np.sum((corners - middle) ** 2)))
    along = ((corners - middle) / heading).real
    ends = middle + heading * np.array([along.min(), along.max()])
    root, top = sorted(ends, key=lambda end: -abs(end - complex(*crown)))
    return root, top


def _with_less(tree: Condensation, fitter: Fitter) -> Iterator[Condensation]:
    """Yield a `tree` without each of its polygons, and without each of its maps."""
    for index in range(len(tree.trunk)) if len(tree.trunk) > 1 else ():
        yield tree._replace(trunk=tree.trunk[:index] + tree.trunk[index + 1 :])
    for index in range(len(tree.maps)) if len(tree.maps) > 2 else ():
        fewer = tree._replace(maps=np.delete(tree.maps, index, axis=0))
        yield fewer
        if tree.depth is not None and tree.depth < fitter.deepest(
            fewer
        ):  # a product reaches deeper
            yield fewer._replace(depth=tree.depth + 1)


def _with_corner_less(tree: Condensation) -> Iterator[Condensation]:
    """Yield a `tree` with a polygon's shortest side closed up, or with an end of it left out."""
    for index, polygon in enumerate(tree.trunk):
        sides = np.linalg.norm(polygon - np.roll(polygon, -1, axis=0), axis=1)
        if len(polygon) > 3:
            before, first, second, after, *rest = np.roll(polygon, 1 - sides.argmin(), axis=0)
            ways = np.column_stack([first - before, after - second])
            meeting = first + np.linalg.lstsq(ways, second - first, 1e-3)[0][0] * ways[:, 0]
            for corner in (meeting, first, second):
                fewer = np.array([before, corner, after, *rest])
                yield tree._replace(trunk=[*tree.trunk[:index], fewer, *tree.trunk[index + 1 :]])


def _with_line(tree: Condensation, fitter: Fitter) -> Iterator[Condensation]:
    """Yield a `tree` in lines with one more, whose images lie best on the ink that it lacks.

    A grid may hide that line itself, so each long edge is also taken for an image of it.
    """
    if len(tree.trunk[0]) > 2 or len(tree.trunk) >= _MOST_LINES or fitter.cost(tree) < _LACKING:
        return
    once = squared(tree.maps)
    words = np.concatenate([np.eye(3)[None], once, (once[:, None] @ once).reshape(-1, 3, 3)])
    ends = (fitter.edges.ends[:80] + 0.5) * fitter.pixel * [1, -1] + [-1, 1]
    lines = _images(ends, np.linalg.pinv(words)[:, :2]).reshape(-1, 2, 2)
    points = np.linspace(lines[:, 0], lines[:, 1], 8, axis=1).reshape(-1, 2)
    images = _images(points, words[:, :2]) @ [1, 1j]
    left = fitter.residual(tree).reshape(fitter.canvas.side // 2, -1)
    worth = left - left.max() * ~fitter.canvas.possible[::2, ::2]
    means = at(worth, images).mean(axis=0).reshape(len(lines), -1).mean(axis=1)
    gains = means * np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1)
    if gains.max() > 0:
        yield tree._replace(trunk=[*tree.trunk, lines[gains.argmax()]])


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
    for one in tree.maps if len(tree.trunk[0]) == 2 else ():
        sources = [(each - one[:, 2]) @ np.linalg.pinv(one[:, :2]).T for each in tree.trunk]
        lines = [np.linspace(each[0], each[1], 20) for each in sources]
        trunk = [
            source
            for source, line in zip(sources, lines, strict=True)
            if fitter.allows(line) and _has_limbs(line, tree.maps, fitter)
        ]
        if trunk:
            scale = abs(np.linalg.det(one[:, :2])) ** 0.5
            yield tree._replace(trunk=trunk, depth=tree.depth + 1, pen=tree.pen / scale**tree.taper)


def _has_limbs(line: np.ndarray, maps: np.ndarray, fitter: Fitter) -> bool:
    """Return whether the images of points on a `line` are on the ink, and apart from each other."""
    images = _images(line, maps)
    return np.ptp(images, axis=0).max() > 8 * fitter.pixel and all(map(fitter.shows, images))


def _images(polygon: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Return the images (N, corners, 2) of a `polygon` under the `maps`."""
    return polygon @ maps[:, :, :2].transpose(0, 2, 1) + maps[:, None, :, 2]
