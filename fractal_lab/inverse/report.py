"""How well a candidate fits its picture, in numbers, and what to try if it does not."""

from typing import Any

import numpy as np

from fractal_lab.inverse.candidate import Candidate
from fractal_lab.inverse.figure.axes import Units
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.plain.forms import evening_stretch
from fractal_lab.inverse.verdict import NEARLY, Objection
from fractal_lab.measure.likeness import likeness, streakiness
from fractal_lab.measure.scores import compare
from fractal_lab.systems.affine import IFS

_LIT = 0.3
"""The share of full ink from which a pixel counts as drawn, for F1 and IoU."""
_MOST_PSNR = 60.0
_ADVICE = {
    Objection.FURNITURE: (
        "The picture seems to hold only axes; if it has a shape, give crop= or foreground=."
    ),
    Objection.IMITATION: (
        "This shape is none of the kinds that invert knows, so the code imitates its parts. Its "
        "zooms are inventions, and not detail from the picture."
    ),
    Objection.UNEXPLAINED: (
        "This seems to be none of the kinds that invert knows: no affine attractor, quadratic "
        "Julia set or L-system was found that draws the fine detail. shape.png shows what was "
        "read, and method.effort=3 searches longer."
    ),
    Objection.SPARSE: (
        "There are too few points to prove a code, so draw more of them, or smaller markers. If "
        "shape.png shows the wrong thing, give crop= or foreground=."
    ),
    Objection.SMOOTH: (
        "The shape has no fine detail, so many codes draw it; for a closer outline try maps=32."
    ),
    Objection.UNDETERMINED: (
        "The picture is too small or too soft to pin the maps down; see uncertainty in "
        "metrics.json, and try a larger picture. It may also be none of the kinds that invert "
        "knows."
    ),
    Objection.ASTRAY: "The code draws where the picture has no ink, so try another seed=.",
    Objection.PATCHED: "Some maps only patch the picture, so try another seed=, or fewer maps=.",
    Objection.CUT_OFF: (
        "The frame cuts the shape, so several small maps may stand for one. Show all of it."
    ),
    Objection.LIMIT: "The drawing's steps are too short to be seen, so its depth is a guess.",
    Objection.CLUTTER: (
        "The code draws only a small part of the picture. Point to the fractal with crop=."
    ),
    Objection.UNFINISHED: "The search had not ended; let it run, or try method.effort=3.",
}
_REMARKS = {
    "julia": "The conjugate of c draws the same picture upside down; y is taken to point up."
}
_NOT_SEARCHED = (
    "This method's code does not draw the fine detail. method=search looks for one that does."
)
_NO_SUBJECT = (
    "No subject stands out in this photograph, so the code follows a mere guess, shown in "
    "shape.png, and its zooms are inventions. Point one out with crop=, foreground= or mask=."
)


def metrics_of(
    best: Candidate,
    observation: Observation,
    most_maps: int | None,
    kind: str = "auto",
    units: Units | None = None,
    is_search: bool = True,
) -> dict[str, Any]:
    """Score a candidate against its picture, and say what to try next.

    Args:
        best: The candidate that an inversion ended with.
        observation: The picture.
        most_maps: The user's limit on the number of maps, if there was one.
        kind: The kind of code that was asked for, or `auto`.
        units: The plot's own coordinates, if its ticks or limits were given.
        is_search: Whether the candidate comes from `method=search`.

    Returns:
        The content of `metrics.json`: the verdict, the scores, the candidate's own metrics and the
        advice.
    """
    canvas = best.canvas
    is_counted = best.metrics.get("marker") == "samples"
    lit = best.expected > (0 if is_counted else _LIT * best.expected.max())
    scores = compare(canvas.image, best.expected * lit * (canvas.known > 0.5))
    blank_margin = 10 * np.log10(canvas.picture_area / canvas.side**2)  # in decibels
    scores["psnr"] = min(scores["psnr"] + blank_margin, _MOST_PSNR)
    if best.imitates and isinstance(best.system, IFS):
        shape = best.guess.coverage >= 0.4 * best.guess.coverage.max()
        scores |= {
            "likeness": likeness(shape, best.system),
            "streakiness": streakiness(best.system),
        }
    advice = _advice(best, observation, most_maps, kind, is_search)
    return {
        "verdict": "recovered" if best.verdict.recovered else "approximation",
        "kind": best.system.kind,
        "code": best.system.summary(),
        "detail_error": best.verdict.error,
        **{name: float(value) for name, value in scores.items()},
        **best.metrics,
        "advice": f"{advice} {_on_units(best, units)}".strip(),
    }


def _on_units(best: Candidate, units: Units | None) -> str:
    """Return a remark on where the units come from, or on axes that seem unequally scaled."""
    if units:
        return f"The units come from {units.marks}."
    system = best.system
    if not (best.verdict.explains and isinstance(system, IFS)):
        return ""
    factor = evening_stretch(system.matrices)
    if factor is None:
        return ""
    return (
        f"With y stretched by {factor:.3g}, all maps would be similitudes, so the axes may have "
        "different scales. Give xticks= and yticks= for the code in the plot's own units."
    )


def _advice(
    best: Candidate, observation: Observation, most_maps: int | None, kind: str, is_search: bool
) -> str:
    """Return the likely cause of an objection to `best`, and what to try."""
    objection = best.verdict.objection
    photograph = observation.photograph
    if objection is None:
        crop = best.guess.other_figure
        other = f"There may be another figure; for that one give crop={crop}." if crop else ""
        return f"{other} {_REMARKS.get(best.system.kind, '')}".strip()
    if objection is Objection.UNDETERMINED and "maps" not in best.metrics:
        return "The picture shows too little to pin the code down. Try a larger or a deeper one."
    if photograph.is_likely and not photograph.has_subject:
        return _NO_SUBJECT
    if objection is not Objection.UNEXPLAINED:
        return _ADVICE[objection]
    if not is_search:
        return _NOT_SEARCHED
    if most_maps and best.metrics["maps"] == most_maps:
        return f"All {most_maps} maps that were allowed are in use, so try more with maps=."
    if best.verdict.shortfall < NEARLY and best.metrics.get("marker") != "blur":
        return "Most detail is explained, so try the search with method.effort=3, or another seed=."
    if kind != "auto":
        return f"No code of the kind {kind} was found that draws the fine detail. Try kind=auto."
    return _ADVICE[objection]
