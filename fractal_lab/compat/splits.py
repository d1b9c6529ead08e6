"""The held-out pictures of the first three releases, which followed from the files' order."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np


def held_out_by_order(
    strata: Sequence[int],
    groups: Sequence[str],
    share: float,
    balanced_order: Callable[[Sequence[int], int], np.ndarray],
) -> list[int]:
    """The places of the samples that were held out.

    Args:
        strata: Each sample's class.
        groups: Each sample's group, or an empty name.
        balanced_order: From strata and a seed to a shuffled order.
    """
    numbers: dict[Hashable, int] = {}
    owners = [numbers.setdefault(name or place, len(numbers)) for place, name in enumerate(groups)]
    if len(numbers) < 3:
        return list(range(1, len(owners)))
    firsts = np.unique(owners, return_index=True)[1]
    order = balanced_order([strata[place] for place in firsts], 0)
    count = min(max(1, round(share * len(numbers))), len(numbers) - 2)
    return np.flatnonzero(np.isin(owners, order[-count:])).tolist()
