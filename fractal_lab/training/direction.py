"""Which way a metric gets better."""

import re

from fractal_lab.errors import check_choice


def direction_of(metric: str, mode: str = "auto") -> str:
    """`min` or `max`. The `mode` `auto` lowers a loss or an error, and raises any other metric."""
    check_choice("metric_mode", mode, ("auto", "min", "max"))
    if mode != "auto":
        return mode
    return "min" if re.search("loss|error", metric) else "max"
