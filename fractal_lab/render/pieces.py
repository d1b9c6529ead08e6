"""The copies of an attractor that reach a view.

A piece is a composition of maps followed by the view's own transform, so it sends the whole
attractor onto one copy in view coordinates, where the view is [-1, 1] squared. Drawing the pieces
wastes no points outside the view, however deep the zoom.
"""

from typing import Any, NamedTuple

import numpy as np

from fractal_lab.compiled import clamp, in_threads, inline, kernel, scramble

_SMALL = 0.25
"""A piece of this half-width lies mostly within the view if it touches it."""
_SPECK = 1e-5
_WHOLE = 1.0
"""About the half-width of the whole attractor, in the whole picture."""
_SHALLOW = 8.0
_SHALLOW_LIMIT = 2500
_MOST_PIECES = 12_000
_MOST_STAGES = 120
_DEEPEST = 4096
_TURNS = 1024
_PARTS = 4
_TESTS_A_PIECE = 10
# The columns of a piece's row.
_SHARE = 0  # of all points
_SIZE = 1  # its half-width, negative if it lies wholly in the view
_WORTH = 2  # the part of its share that will land in the view
_COLOUR = 3  # red, green and blue, negative until it has one
_MAP = 6  # its affine map (2, D + 1), flattened


class Pieces(NamedTuple):
    """Copies of an attractor.

    Attributes:
        maps: The affine map from the whole attractor onto each copy, of shape (K, 2, D + 1).
        shares: The share of the points that each copy gets, of shape (K,), summing to 1.
    """

    maps: np.ndarray
    shares: np.ndarray


def visible_pieces(
    maps: np.ndarray,
    probabilities: np.ndarray,
    palette: np.ndarray,
    corners: np.ndarray,
    view: np.ndarray,
    limit: int,
    rng: np.random.Generator,
    large: float | None = None,
) -> tuple[Pieces, np.ndarray]:
    """Split an attractor into small and light pieces, and keep those that reach the view.

    Each stage splits the pieces to half the size of the last. Where copies overlap, there are too
    many; Russian roulette then thins them, with shares raised so that no bias results.

    Args:
        maps: Each matrix with its offset as a last column, of shape (N, D, D + 1).
        probabilities: Shape (N,), summing to 1.
        palette: The colour of each map, of shape (N, 3).
        corners: Points (M, D) whose convex hull holds the attractor.
        view: The affine map (2, D + 1) from the system's coordinates to the view's.
        limit: About how many pieces the roulette keeps.
        rng: The source of randomness.
        large: If given, pieces are only split down to this half-width, however heavy they are.

    Returns:
        The pieces, and their colours (K, 3). A piece has the colour of the map that split it from
        one as large as the whole picture.
    """
    used = probabilities > 0
    # The plane's kernel is compiled apart, with its loops unrolled.
    space = None if corners.shape[1] == 2 else corners.shape[1]
    supports = _supports(corners)
    system = (maps[used], probabilities[used], palette[used], supports, space)
    map_count = int(used.sum())
    rows = np.r_[1.0, 0.0, 1.0, -1.0, -1.0, -1.0, view.ravel()][None]
    if not _measure_first(rows, supports, space):
        rows = rows[:0]
    size = np.abs(rows[:, _SIZE]).max(initial=0)
    crowded = False
    spare = 1.0
    limit = max(limit, 2 * map_count)
    # A heavy piece would use the pool's points twice; but splitting it must not crowd the view.
    lightest = max(6, map_count / 8) / limit
    # A shallow view has few stages, and can keep the light pieces that draw its faintest lines.
    limit = max(limit, round(_SHALLOW_LIMIT * (_SHALLOW / max(size, _SHALLOW)) ** 2))
    for _ in range(_MOST_STAGES):
        if not len(rows) or size <= (large or -1):
            break
        rows[:, [_SHARE, _WORTH]] /= rows[:, _SHARE].sum()
        # Small pieces waste fewer points, but thinning them leaves a coarser grain.
        last = size / 2 <= (2 * _SMALL if crowded else _SMALL)
        size = max(size / 2, _SMALL)
        if large:
            size = max(size, large)
            last = False
        most = limit * _allowance(size)
        heavy = lightest if last and map_count > 1 else np.inf
        floor = rows[:, _WORTH].sum() / (spare * most)
        finer = None if crowded else _stage(rows, system, (size, heavy, 0.0), most, rng)
        crowded = finer is None
        while finer is None:
            finer = _stage(rows, system, (size, heavy, floor), most, rng)
            floor *= 2
        rows, tests = finer
        if crowded:
            # A few heavy pieces may hold most of the worth, and leave room for light ones. Maps
            # that barely shrink take many tests a stage, and leave time for fewer.
            room = min(0.6 * most / (1 + len(rows)), _TESTS_A_PIECE * most / (1 + tests), 3)
            spare = float(np.clip(spare * room, 0.1, 100))
        shares = rows[np.abs(rows[:, _SIZE]) > _SPECK, _SHARE] / rows[:, _SHARE].sum()
        if last and not (shares > 2 * heavy).any():
            break
    rows = _neighbours_in_turn(rows, corners)
    pieces = rows[:, _MAP:].reshape(len(rows), *view.shape)
    return Pieces(pieces, rows[:, _SHARE] / rows[:, _SHARE].sum()), np.abs(rows[:, _COLOUR:_MAP])


def _allowance(size: float) -> int:
    """Return how many times the limit a stage may keep, for pieces of the half-width `size`."""
    if size < 1:
        return 8
    return 3 if size < 2 else 1


def _neighbours_in_turn(rows: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Sort the pieces by place, so that the part of the canvas in use stays in the cache."""
    middle = np.append(corners.mean(axis=0), 1)
    places = rows[:, _MAP:].reshape(-1, len(middle)) @ middle
    x, y = places.reshape(-1, 2).T.clip(-1, 1)
    return rows[np.argsort(3 * np.floor(6 * x) + y)]


def _stage(
    rows: np.ndarray,
    system: tuple[Any, ...],
    settings: tuple[float, float, float],
    most: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, int] | None:
    """Run `_split` on all cores, with its `size`, `heavy` and `floor` as the `settings`.

    Returns:
        The new rows and the number of pieces tested, or None if there would be far more than
        `most` pieces.
    """
    parts = _PARTS if len(rows) > 64 * _PARTS else 1
    seeds = rng.integers(1 << 32, size=parts, dtype=np.uint32)

    def run(part: int) -> tuple[np.ndarray, int] | None:
        out = np.empty((3 * most // min(parts, 2), rows.shape[1]))
        count, tests = _split(rows[part::parts].copy(), *system, *settings, seeds[part], out)
        return (out[:count], tests) if count >= 0 else None

    done = [part for part in in_threads(run, range(parts)) if part is not None]
    if len(done) < parts or sum(len(finer) for finer, _ in done) > 3 * most:
        return None
    return np.concatenate([finer for finer, _ in done]), sum(tests for _, tests in done)


def _supports(corners: np.ndarray) -> np.ndarray:
    """Return the corners as (D, M). In the plane, the outermost in each of `_TURNS` directions."""
    if corners.shape[1] == 2:
        turns = (np.arange(_TURNS) + 0.5) * (4 / _TURNS)  # around a diamond, to need no arctangent
        ys = 1 - np.abs(turns - 2)
        directions = np.column_stack([(1 - np.abs(ys)) * np.sign(2 - turns), ys])
        slack = 8 / _TURNS * np.ptp(corners, axis=0).max()  # for the directions in between
        corners = corners[(directions @ corners.T).argmax(axis=1)] + slack * directions
    return np.ascontiguousarray(corners.T)


@kernel
def _measure_first(rows: np.ndarray, corners: np.ndarray, space: int | None) -> bool:
    """Measure the whole attractor's row, and return whether it reaches the view."""
    return _measure(rows, np.uint64(0), corners, 2 if space is None else space)


@kernel
def _split(
    rows: np.ndarray,
    maps: np.ndarray,
    probabilities: np.ndarray,
    palette: np.ndarray,
    corners: np.ndarray,  # (D, M)
    space: int | None,  # D, unless it is 2
    size: float,
    heavy: float,
    floor: float,
    seed: np.uint32,
    out: np.ndarray,
) -> tuple[int, int]:
    """Split the pieces in `rows` depth first, into `out`.

    A piece is split while it is larger than `size`, or its share is above `heavy`. One whose worth
    is below `floor` goes through the roulette.

    Returns:
        The number of rows written, or -1 if there are too many, and the number of pieces tested.
    """
    across = 3 if space is None else space + 1
    width = _MAP + 2 * across
    stack = np.empty((_DEEPEST + len(maps), width))
    parent = np.empty(width)
    count = 0
    work = 0
    row_throw = scramble(seed) / 2.0**32
    for row in range(len(rows)):
        for i in range(width):
            stack[0, i] = rows[row, i]
        top, row_throw = _spared(stack, 0, floor, row_throw)
        while top:
            top -= 1
            for i in range(width):
                parent[i] = stack[top, i]
            half = abs(parent[_SIZE])
            must_split = parent[_SIZE] > size or (parent[_SHARE] > heavy and half > _SPECK)
            if must_split:
                work += len(maps)
            if count == len(out) or (not floor and work > 8 * len(out)):
                return -1, work
            if not must_split or top >= _DEEPEST or work > 400 * len(out):
                for i in range(width):
                    out[count, i] = parent[i]
                count += 1
                continue
            # Gradual, so that colours do not jump between the frames of a zoom.
            blend = 1.0 if parent[_COLOUR] < 0 else min(max(half / _WHOLE - 1, 0.0), 1.0)
            throw = scramble(np.uint32(seed + work)) / 2.0**32
            for k in range(len(maps)):
                child = np.uint64(top)
                for line in (_MAP, _MAP + across):
                    for j in range(across):
                        total = parent[line + j] if j == across - 1 else 0.0
                        for i in range(across - 1):
                            total += parent[line + i] * maps[k, i, j]
                        stack[child, line + j] = total
                stack[child, _SHARE] = parent[_SHARE] * probabilities[k]
                if _measure(stack, child, corners, across - 1):
                    for i in range(3):
                        old = parent[_COLOUR + i]
                        stack[child, _COLOUR + i] = old + blend * (palette[k, i] - old)
                    kept, throw = _spared(stack, child, floor, throw)
                    top += kept
    return count, work


@inline
def _spared(rows: np.ndarray, row: int, floor: float, throw: float) -> tuple[int, float]:
    """Play the roulette for a piece: return 1 if it survives or else 0, and the next `throw`.

    Siblings share one throw as a running sum, so the number kept hardly varies. Their children need
    a new one: after a survivor the sum is small, which would count against the first map.
    """
    probability = rows[row, _WORTH] / floor if floor else 1.0
    if probability >= 1:
        return 1, throw
    if throw + probability < 1:
        return 0, throw + probability
    rows[row, _SHARE] /= probability
    rows[row, _WORTH] = floor
    return 1, throw + probability - 1


@inline
def _extent(
    rows: np.ndarray, row: int, corners: np.ndarray, dimension: int, nx: float, ny: float
) -> tuple[float, float]:
    """Return the middle and the half-width of a piece along the direction (nx, ny)."""
    low = np.inf
    high = -np.inf
    upper = _MAP
    lower = _MAP + dimension + 1
    if dimension == 2:
        gx = nx * rows[row, upper] + ny * rows[row, lower]
        gy = nx * rows[row, upper + 1] + ny * rows[row, lower + 1]
        slope = gy / (abs(gx) + abs(gy) + 1e-300)
        turn = int(clamp((1 + slope if gx >= 0 else 3 - slope) * (_TURNS / 4), 0.0, _TURNS - 1.0))
        ahead = np.uint64(turn)
        behind = np.uint64(turn ^ _TURNS // 2)
        high = gx * corners[0, ahead] + gy * corners[1, ahead]
        low = gx * corners[0, behind] + gy * corners[1, behind]
    else:
        for corner in range(corners.shape[1]):
            height = 0.0
            for i in range(dimension):
                gain = nx * rows[row, upper + i] + ny * rows[row, lower + i]
                height += gain * corners[i, corner]
            low = height if height < low else low
            high = height if height > high else high
    shift = nx * rows[row, upper + dimension] + ny * rows[row, lower + dimension]
    return (low + high) / 2 + shift, (high - low) / 2


@inline
def _measure(rows: np.ndarray, row: int, corners: np.ndarray, dimension: int) -> bool:
    """Set a piece's size and worth, and return whether no line separates it from the view."""
    xx = xy = yy = 0.0
    for i in range(dimension):
        x, y = rows[row, _MAP + i], rows[row, _MAP + dimension + 1 + i]
        xx += x * x
        xy += x * y
        yy += y * y
    # Across its long axis too: a slanted needle often misses the view though its box does not.
    root = np.sqrt((xx - yy) ** 2 + 4 * xy * xy)
    nx, ny = (-2 * xy, xx - yy + root) if xx > yy else (yy - xx + root, -2 * xy)
    middle, thin = _extent(rows, row, corners, dimension, nx, ny)
    x, wide = _extent(rows, row, corners, dimension, 1.0, 0.0)
    y, tall = _extent(rows, row, corners, dimension, 0.0, 1.0)
    half = max(wide, tall)
    length = np.sqrt(nx * nx + ny * ny)
    breadth = thin / length if length > 0 else wide
    rows[row, _SIZE] = -half if max(abs(x) + wide, abs(y) + tall) <= 1 else half
    # About the part of its share that will land in the view.
    rows[row, _WORTH] = rows[row, _SHARE] / (max(half, 1.0) * max(breadth, 1.0))
    # No early return: each would be a branch that the processor cannot foresee.
    return (abs(middle) <= thin + abs(nx) + abs(ny)) & (abs(x) <= wide + 1) & (abs(y) <= tall + 1)


def composed(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """Return each of the `outer` maps (K, 2, 3) after each of the `inner` ones: (K N, 2, 3)."""
    columns = inner.transpose(1, 0, 2).reshape(2, -1)
    both = (outer[:, :, :2].reshape(-1, 2) @ columns).reshape(len(outer), 2, len(inner), 3)
    both[:, :, :, 2] += outer[:, :, 2:]
    return both.transpose(0, 2, 1, 3).reshape(-1, 2, 3)


def all_pieces(maps: np.ndarray, probabilities: np.ndarray, heaviest: float) -> Pieces:
    """Split a whole plane attractor into pieces of small shares.

    Args:
        maps: Each matrix with its offset as a last column, of shape (N, 2, 3).
        probabilities: Shape (N,), summing to 1.
        heaviest: A piece is split until its share is below this, or there are 12,000 pieces.

    Returns:
        The pieces, in the system's own coordinates, with neighbours side by side.
    """
    return Pieces(*split_evenly(np.ascontiguousarray(maps), probabilities, heaviest))


@kernel
def split_evenly(
    maps: np.ndarray, probabilities: np.ndarray, heaviest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Do the work of `all_pieces`, in a form that other kernels can call.

    Args:
        maps: Shape (N, 2, 3), contiguous.
        probabilities: Shape (N,), summing to 1.
        heaviest: A piece is split until its share is below this.

    Returns:
        The pieces' maps (K, 2, 3) and their shares (K,).
    """
    room = _MOST_PIECES + len(maps)
    pieces = np.empty((room, 2, 3))
    shares = np.empty(room)
    for i in range(6):  # assigning an array would take seconds more to compile
        pieces[0, i // 3, i % 3] = i % 4 == 0
    shares[0] = 1.0
    # Those still to split are a stack at the front; the finished ones fill up from the back.
    top = 1
    done = len(shares)
    while top:
        top -= 1
        share = shares[top]
        a = pieces[top, 0, 0]
        b = pieces[top, 0, 1]
        e = pieces[top, 0, 2]
        c = pieces[top, 1, 0]
        d = pieces[top, 1, 1]
        f = pieces[top, 1, 2]
        whole = share < heaviest or top + len(maps) >= done or len(maps) == 1
        for k in range(1 if whole else len(maps)):
            if whole:
                done -= 1
                place = done
                shares[done] = share
            else:
                place = top
                shares[top] = share * probabilities[k]
                top += 1
            for j in range(3):
                x, y = (1.0 * (j == 0), 1.0 * (j == 1)) if whole else (maps[k, 0, j], maps[k, 1, j])
                pieces[place, 0, j] = a * x + b * y + e * (j == 2)
                pieces[place, 1, j] = c * x + d * y + f * (j == 2)
    return pieces[done:], shares[done:]
