"""What the verdict means for the user, and what to try next."""

from fractal_lab.inverse.candidate import Candidate
from fractal_lab.inverse.drawing.detail import NEARLY
from fractal_lab.inverse.figure.axes import Units
from fractal_lab.inverse.judge.verdict import Objection, Verdict
from fractal_lab.inverse.observation import Observation
from fractal_lab.inverse.plain.forms import evening_stretch
from fractal_lab.inverse.solver import Request
from fractal_lab.systems.affine import IFS

_BY_OBJECTION = {
    Objection.SPARSE: (
        "There are too few points to prove a code, so draw more of them, or smaller markers. If "
        "shape.png shows the wrong thing, give crop= or foreground=."
    ),
    Objection.PLAIN: (
        "The picture shows too little fine detail to tell this code from others. A larger or a "
        "sharper one may; for a closer outline try maps=32."
    ),
    Objection.CUT_OFF: (
        "The frame cuts the shape, so several small maps may stand for one. Show all of it."
    ),
    Objection.UNREPEATED: (
        "The code draws the picture, but no second search has confirmed it, so others may do as "
        "well. method.effort=3 searches longer."
    ),
}
_NOT_FOUND = (
    "The code was not found, though this one draws most of the detail. comparison.png shows what "
    "differs. Try method.effort=3, or another seed=."
)
_UNKNOWN_KIND = (
    "Nothing came near, so this is probably none of the kinds that invert knows: an affine "
    "attractor, a tree, a quadratic Julia set or an L-system. Check in shape.png what was read, "
    "and give crop= or foreground= if that is the wrong thing."
)
_IMITATION = (
    "This shape is none of the kinds that invert knows, so the code imitates its parts. Its zooms "
    "are inventions, and not detail from the picture."
)
_LIMBS = (
    "The code keeps the limbs in shape.png, and grows a copy of the whole on each tip. Its zooms "
    "are inventions, and not detail from the picture. If it starts at the wrong end, give root=."
)
_ONLY_AXES = "The picture seems to hold only axes; if it has a shape, give crop= or foreground=."
_NOT_SEARCHED = (
    "This method's code does not draw the fine detail. method=search looks for one that does."
)
_NO_SUBJECT = (
    "No subject stands out in this photograph, so the code follows a mere guess, shown in "
    "shape.png, and its zooms are inventions. Point one out with crop=, foreground= or mask=."
)
_CONJUGATE = "The conjugate of c draws the same picture upside down; y is taken to point up."


def advice_on(
    best: Candidate, verdict: Verdict, observation: Observation, request: Request, is_search: bool
) -> str:
    """Say why a code is not recovered, and what to try.

    Args:
        best: The candidate that an inversion ended with.
        verdict: The judge's word on it.
        observation: The picture.
        request: What the user asked for.
        is_search: Whether the candidate comes from `method=search`.

    Returns:
        A few sentences. For a recovered code there may be none.
    """
    crop = best.guess.other_figure
    photograph = observation.photograph
    if verdict.objection is None:
        other = f"There may be another figure; for that one give crop={crop}." if crop else ""
        return f"{other} {_CONJUGATE if best.system.kind == 'julia' else ''}".strip()
    if best.imitates and best.system.has_generations:
        return _LIMBS
    if photograph.is_likely and not photograph.has_subject:
        return _NO_SUBJECT
    if best.guess.furniture_only and verdict.objection is not Objection.PLAIN:
        return _ONLY_AXES
    if best.imitates:
        return _IMITATION
    if verdict.objection is not Objection.UNDRAWN:
        return _BY_OBJECTION[verdict.objection]
    if crop and best.explains:
        return (
            "The code draws only a part of what is drawn. If that part is a figure of its own, "
            f"point to it with crop=. The rest lies at crop={crop}."
        )
    if not is_search:
        return _NOT_SEARCHED
    if request.maps and best.metrics["maps"] == request.maps:
        return f"All {request.maps} maps that were allowed are in use, so try more with maps=."
    if verdict.evidence.detail.error < NEARLY:
        return _NOT_FOUND
    if request.kind != "auto":
        return f"No code of the kind {request.kind} comes near the fine detail. Try kind=auto."
    return _UNKNOWN_KIND


def remark_on_units(best: Candidate, units: Units | None) -> str:
    """Return where the `units` come from, or without them whether `best` hints at unequal axes."""
    if units:
        return f"The units come from {units.marks}."
    system = best.system
    if not (best.explains and isinstance(system, IFS)):
        return ""
    factor = evening_stretch(system.matrices)
    if factor is None:
        return ""
    return (
        f"With y stretched by {factor:.3g}, all maps would be similitudes, so the axes may have "
        "different scales. Give xticks= and yticks= for the code in the plot's own units."
    )
