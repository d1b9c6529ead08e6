"""Whether stored work was begun with the settings of the command that would go on with it."""

from collections.abc import Mapping
from typing import Any


def difference(then: Any, now: Any, key: str = "") -> str | None:
    """Find the first setting that has changed.

    Mappings are compared by key at any depth. A missing key equals None, and a tuple its list.

    Args:
        then: The stored settings.
        now: Those of the present command.
        key: The dotted name under which both stand.

    Returns:
        The setting as `key=then, not now`, or None if all agree.
    """
    if isinstance(now, Mapping) and (then is None or isinstance(then, Mapping)):
        if then is None and any(value is not None for value in now.values()):
            return f"{key}=None, not {now}"
        then = then or {}
        for name in [*now, *then]:
            if found := difference(then.get(name), now.get(name), f"{key}.{name}".lstrip(".")):
                return found
        return None
    then = list(then) if isinstance(then, tuple) else then
    now = list(now) if isinstance(now, tuple) else now
    return None if then == now else f"{key}={then}, not {now}"
