"""How well a code fits its picture, in numbers."""

from typing import Any

import numpy as np

from fractal_lab.inverse.candidate import Candidate
from fractal_lab.inverse.judge.picture import Trial
from fractal_lab.inverse.judge.verdict import Verdict
from fractal_lab.measure.likeness import likeness, streakiness
from fractal_lab.measure.scores import compare
from fractal_lab.systems.system import with_maps

_LIT = 0.3
"""The share of full ink from which a pixel counts as drawn, for F1 and IoU."""
_BLANK = 1 / 512
"""Ink that 8 bits cannot hold. A Julia set's ground has a little, to keep it on the canvas."""
_MOST_PSNR = 60.0


def metrics_of(best: Candidate, trial: Trial, verdict: Verdict) -> dict[str, Any]:
    """Score a code against its picture.

    Args:
        best: The candidate that an inversion ended with.
        trial: The judge's drawing of it.
        verdict: The judge's word on it.

    Returns:
        The content of `metrics.json` without the advice: the verdict, the scores, and the
        candidate's own metrics.
    """
    canvas = trial.canvas
    is_counted = best.metrics.get("marker") == "samples"
    lit = trial.drawing > (0 if is_counted else _LIT * trial.drawing.max())
    ink = canvas.image * (canvas.image > _BLANK)
    scores = compare(ink, trial.drawing * lit * (canvas.known > 0.5))
    blank_margin = 10 * np.log10(canvas.picture_area / canvas.side**2)  # in decibels
    scores["psnr"] = min(scores["psnr"] + blank_margin, _MOST_PSNR)
    if best.imitates:
        system = with_maps(best.system, "An imitation")
        shape = best.guess.coverage >= 0.4 * best.guess.coverage.max()
        scores |= {
            "likeness": likeness(shape, system),
            "streakiness": streakiness(system),
        }
    return {
        "verdict": verdict.word,
        "kind": best.system.kind,
        "code": best.system.summary(),
        "detail_error": min(verdict.evidence.detail.error, 1.0),
        **{name: float(value) for name, value in scores.items()},
        **best.metrics,
    }
