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
    """The content of `metrics.json`."""
    canvas, is_counted = best.canvas, best.metrics.get("marker") == "samples"
    lit = best.expected > (0 if is_counted else _LIT * best.expected.max())
    scores = compare(canvas.image, best.expected * lit * (canvas.known > 0.5))
    scores["psnr"] = min(scores["psnr"] + 10 * np.log10(canvas.picture_area / canvas.side**2), 60.0)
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
    if units:
        return f"The units come from {units.marks}."
    system = best.system
    if not (best.verdict.explains and isinstance(system, IFS)):
        return ""
    if (factor := evening_stretch(system.matrices)) is None:
        return ""
    return (
        f"With y stretched by {factor:.3g}, all maps would be similitudes, so the axes may have "
        "different scales. Give xticks= and yticks= for the code in the plot's own units."
    )


def _advice(
    best: Candidate, observation: Observation, most_maps: int | None, kind: str, is_search: bool
) -> str:
    """The likely cause, and what to try."""
    objection, photograph = best.verdict.objection, observation.photograph
    if objection is None:
        crop = best.guess.other_figure
        other = f"There may be another figure; for that one give crop={crop}." if crop else ""
        return f"{other} {_REMARKS.get(best.system.kind, '')}".strip()
    if objection is Objection.UNDETERMINED and "maps" not in best.metrics:
        return "The picture shows too little to pin the code down. Try a larger or a deeper one."
    if photograph.is_likely and not photograph.has_subject:
        return _NO_SUBJECT
    if objection is Objection.UNEXPLAINED and not is_search:
        return _NOT_SEARCHED
    if objection is Objection.UNEXPLAINED and most_maps and best.metrics["maps"] == most_maps:
        return f"All {most_maps} maps that were allowed are in use, so try more with maps=."
    is_near = best.verdict.shortfall < NEARLY and best.metrics.get("marker") != "blur"
    if objection is Objection.UNEXPLAINED and is_near:
        return "Most detail is explained, so try the search with method.effort=3, or another seed=."
    if objection is Objection.UNEXPLAINED and kind != "auto":
        return f"No code of the kind {kind} was found that draws the fine detail. Try kind=auto."
    return _ADVICE[objection]
