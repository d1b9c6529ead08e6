"""Which way a metric gets better."""

import re

from fractal_lab.errors import check_choice


def direction_of(metric: str, mode: str = "auto") -> str:
    """Decide whether a metric is to be lowered or raised.

    Args:
        metric: Its name.
        mode: `min` or `max`, or `auto` to lower a loss or an error and raise any other metric.

    Returns:
        `min` or `max`.
    """
    check_choice("metric_mode", mode, ("auto", "min", "max"))
    if mode != "auto":
        return mode
    return "min" if re.search("loss|error", metric) else "max"
