"""A photographed tree, bolt or river as a tree in its manner."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage
from typing_extensions import override

from fractal_lab.inverse.budget import Budget
from fractal_lab.inverse.candidate import Candidate, candidate_drawn
from fractal_lab.inverse.figure.photograph import Photograph
from fractal_lab.inverse.figure.readings import Reading
from fractal_lab.inverse.figure.subject import scaled
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.solver import Request, Solver
from fractal_lab.inverse.tree.fitting import Generations


@dataclass(frozen=True)
class Tuning:
    """What is taken for limbs.

    Attributes:
        side: Pixels along the longer side at which a picture is looked at.
        filling: Pixels by which a mask may grow along a limb that is too wide or too straight for
            the network, and has the tone of its cores.
        widest: Pixels across from which such an area is the ground.
        size: Share of the picture's shorter side that the limbs must span.
        compact: Share of its hull from which a subject is rather a frond or a crystal.
        twiggy: The length of the limbs, in their span, from which it is a tree even so.
    """

    side: int = 900
    filling: int = 90
    widest: int = 45
    size: float = 0.3
    compact: float = 0.42
    twiggy: float = 9.0


TUNING = Tuning()
_AROUND = np.ones((3, 3), bool)
_DIGITS = 5


class LimbsSolver(Solver):
    """Keeps the limbs of a photograph as a trunk, and grows a copy of the whole on each tip.

    It yields one imitation, or nothing if there are no limbs. With `kind="tree"` it takes any
    picture or mask, and otherwise only a photograph that is no frond.
    """

    kinds = ("tree",)

    @override
    def solve(
        self, observation: Observation, request: Request, budget: Budget
    ) -> Iterator[Candidate]:
        is_asked = request.kind == "tree"
        if not (is_asked or observation.photograph.is_certain):
            return
        from fractal_lab.inverse.tree.grafting import grafted, limbs_of  # slow to import

        budget.state = "following the limbs"
        budget.allows()
        mask = _largest_piece(_limb_mask(observation))
        height, width = mask.shape
        root = (
            None if request.root is None else complex(*np.multiply(request.root, (width, height)))
        )
        limbs = limbs_of(mask, root)
        if not limbs:
            return
        span = np.ptp(np.argwhere(mask), axis=0).max()
        length = sum(abs(np.diff(limb.points)).sum() for limb in limbs) / span
        is_tree = length > TUNING.twiggy or not _is_compact(observation.photograph)
        if not (is_asked or (is_tree and span > TUNING.size * min(height, width))):
            return

        tree = grafted(limbs, np.random.default_rng(request.seed))
        pixel = 2 / max(height, width)
        tree = tree.moved(pixel, pixel / 2 * np.array([1 - width, height - 1]))
        tree = tree.changed(trunk=[polygon.round(_DIGITS) for polygon in tree.trunk])
        rows, columns = observation.planes.shape[:2]
        guess = Reading.plain(scaled(mask[:, :, None].astype(np.float32), columns, rows)[:, :, 0])
        if observation.photograph.is_likely:
            texture = observation.photograph.texture(guess.coverage)
            # Each polygon has one colour, so the bark's own pattern would show as blocks.
            tree.texture = replace(
                texture, pixels=ndimage.gaussian_filter(texture.pixels, (5, 5, 0))
            )
        numbers = 4 * len(tree)
        found = candidate_drawn(
            tree, Generations(pixel / 2, 3 * pixel), numbers, guess, observation
        )
        yield replace(found, imitates=True, metrics={"maps": len(tree)})


def _limb_mask(observation: Observation) -> np.ndarray:
    """Return booleans (h, w): the limbs, on the whole picture at the size that is looked at."""
    photograph = observation.photograph
    if observation.is_masked or not photograph.is_likely:
        return scaled(observation.readings[0].coverage[:, :, None], TUNING.side)[:, :, 0] > 0.3
    from fractal_lab.measure.curves.mending import mended
    from fractal_lab.models.loading import load_network  # torch takes seconds to import

    colours = scaled(photograph.colours, TUNING.side)
    shrinking = len(colours) / len(photograph.colours)
    top, left, bottom, right = np.round(shrinking * np.array(photograph.page)).astype(int)
    picture = Image.fromarray(np.uint8(255 * colours[top:bottom, left:right]))
    network: Any = load_network("branches")
    network.look_for(photograph.side, "auto", False)
    presentation, probabilities = network.seen_in(picture)
    found = mended(probabilities[1])
    mask = np.zeros(colours.shape[:2], bool)
    if found.any():
        depth = np.asarray(picture.convert("L"), float) * (presentation.structures == "light" or -1)
        depth = ndimage.gaussian_filter(depth, 1)
        is_core = depth >= np.quantile(depth[found], 0.7)
        is_core &= ~ndimage.maximum_filter(
            ndimage.minimum_filter(is_core, TUNING.widest), 2 * TUNING.widest
        )
        grown = ndimage.binary_dilation(found, _AROUND, TUNING.filling, mask=is_core)
        mask[top:bottom, left:right] = grown
    return mask


def _largest_piece(mask: np.ndarray) -> np.ndarray:
    """Return the piece of a `mask` that has the longest outline."""
    pieces, _ = ndimage.label(mask, _AROUND)
    outlines = np.bincount(pieces[mask & ~ndimage.binary_erosion(mask)], minlength=1)
    return mask & (pieces == outlines.argmax())


def _is_compact(photograph: Photograph) -> bool:
    """Return whether a `photograph` has a subject that fills much of its hull."""
    from skimage.morphology import convex_hull_image  # slow to import

    shape = photograph.silhouette.coverage[::4, ::4] > 0
    is_large = photograph.has_subject and shape.any()
    return bool(is_large and shape.sum() > TUNING.compact * convex_hull_image(shape).sum())
