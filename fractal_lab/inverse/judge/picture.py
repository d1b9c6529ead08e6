"""The judge's own drawing of a code, beside the whole figure in the picture.

Of a candidate it takes the code and the name of its style, and nothing that the solver has drawn or
measured. The tones are fitted here, and only the furniture decides which pixels are unknown.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractal_lab.inverse.candidate import Candidate
from fractal_lab.inverse.drawing.canvas import Canvas
from fractal_lab.inverse.drawing.grids import blur
from fractal_lab.inverse.drawing.tables import compared, in_tones
from fractal_lab.inverse.judge.verdict import Evidence
from fractal_lab.systems.affine import IFS

_VISIBLE = 0.1
"""Share of full ink from which a pixel must be accounted for."""
_REACH = 0.005
"""Share of the canvas's side from the drawing within which a pixel is."""
_UNLIKELY = 4
"""Times the drawing nearby from which ink is unlikely."""
_SMALL = 0.03
"""The area of a map that may be the product of two."""
_CORNER = 0.02
"""The slope, in full ink a pixel, that a corner has in every direction."""


class Trial(NamedTuple):
    """A code, drawn by the judge.

    Attributes:
        canvas: The square cut-out of the whole figure.
        drawing: Like `canvas.image`: the code in the picture's tones, also where those are unknown.
        evidence: What the two show.
    """

    canvas: Canvas
    drawing: np.ndarray
    evidence: Evidence


def tried(candidate: Candidate) -> Trial:
    """Draw a `candidate`'s code over the figure that its guess is part of, and compare the two."""
    figure = candidate.guess.figure
    canvas = Canvas(figure)
    full_ink = np.quantile(canvas.values, 0.99)
    shades = candidate.style.shades(candidate.system, canvas)
    drawing = in_tones(shades, canvas)

    small, expected, detail = compared(drawing, canvas, candidate.style.radius, candidate.numbers)

    if candidate.system.has_generations:  # no point of a tree is random, so no residual is noise
        detail = detail._replace(error=max(detail.error, _unmatched(canvas, drawing)))

    radius = candidate.style.radius * canvas.picture_side / 2
    left_out = _left_out(canvas, drawing, shades > 0, full_ink, radius)

    corners = _corners(expected / full_ink, small.known > 0.99)
    brevity = 2 * corners / candidate.numbers
    system = candidate.system
    areas = np.abs(np.linalg.det(system.matrices)) if isinstance(system, IFS) else np.ones(1)
    may_hide_a_copy = any(figure.open_sides) and int(np.sum(areas < _SMALL)) > 1
    return Trial(canvas, drawing, Evidence(detail, left_out, brevity, may_hide_a_copy))


def _unmatched(canvas: Canvas, drawing: np.ndarray) -> float:
    """Return twice the share of the softened ink's energy that a `drawing` leaves."""
    known = canvas.known > 0.99
    left, whole = (
        np.square(blur(each * known, 1)).sum() for each in (canvas.image - drawing, canvas.image)
    )
    return float(2 * left / (whole + 1e-9))


def _left_out(
    canvas: Canvas, drawing: np.ndarray, reached: np.ndarray, full_ink: float, radius: float
) -> float:
    """Return the share of the ink that no mark can have made.

    A stem has little ink, and may pass where marks are merely rare. So the longest piece of such
    ink counts with twice the square of its length, less that of a few marks which meet by chance.
    """
    if reached.all():  # a Julia set gives every pixel its tone
        return 0.0
    inked = (canvas.image > _VISIBLE * full_ink) & (canvas.known > 0.5)
    near = 3 + round(2 * _REACH * canvas.side)
    apart = np.sum(inked & ~ndimage.maximum_filter(reached, near)) / max(inked.sum(), 1)
    unlikely = inked & (canvas.image > _UNLIKELY * ndimage.maximum_filter(drawing, 3))
    pieces = ndimage.find_objects(ndimage.label(unlikely, np.ones((3, 3)))[0])
    longest = max((axis.stop - axis.start for piece in pieces for axis in piece), default=0)
    return float(max(apart, 2 * (max(longest - 8 * radius, 0) / canvas.side) ** 2))


def _corners(drawing: np.ndarray, known: np.ndarray) -> int:
    """Count the places where the outlines in a `drawing` turn sharply (Shi and Tomasi, 1994).

    A plain description would list them. A disc or a blur has none, and a letter has a dozen. Noise
    has none either: no code predicts it, so the tones of the drawing come out flat.
    """
    down, across = np.gradient(blur(drawing, 0.5))
    xx, yy, xy = (blur(each, 1) for each in (across**2, down**2, across * down))
    weaker = (xx + yy - np.hypot(xx - yy, 2 * xy)) / 2
    is_sharp = (weaker > _CORNER**2) & (weaker > (xx + yy) / 8)
    is_peak = weaker == ndimage.maximum_filter(weaker, 3)
    return int(np.sum(is_sharp & is_peak & known))
