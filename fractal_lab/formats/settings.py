"""Whether stored work was begun with the settings of the command that would go on with it."""

from collections.abc import Mapping
from typing import Any

from fractal_lab.aliases import current_path


def difference(then: Any, now: Any, key: str = "") -> str | None:
    """The first setting that differs, as `key=then, not now`; None if all agree.

    Mappings are compared by key at any depth. A tuple equals its list, and a class that has moved
    equals itself.
    """
    if isinstance(now, Mapping) and then is None and all(each is None for each in now.values()):
        return None  # a new group of settings, of which none is set
    if isinstance(then, Mapping) and isinstance(now, Mapping):
        names = dict.fromkeys([*now, *then])
        found = (difference(then.get(n), now.get(n), f"{key}.{n}".lstrip(".")) for n in names)
        return next(filter(None, found), None)
    if key.endswith("_target_") and then and now:
        then, now = current_path(then), current_path(now)
    then, now = (list(each) if isinstance(each, tuple) else each for each in (then, now))
    return None if then == now else f"{key}={then}, not {now}"
