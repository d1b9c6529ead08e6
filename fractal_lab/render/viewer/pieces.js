// The copies of an affine attractor that reach a view: the method of render/pieces.py.
// A piece's `map` is two rows of D + 1 numbers, onto a view that spans [-1, 1] on both axes.

const SMALL = 0.25;
const MOST_PIECES = 2500;
const MOST_WORK = 60000;

// Sets the piece's size and worth; false if a line separates it from the view.
function measure(piece, corners) {
  const map = piece.map, size = corners[0].length;
  let xx = 0, xy = 0, yy = 0;
  for (let i = 0; i < size; i++) {
    const x = map[i], y = map[size + 1 + i];
    xx += x * x, xy += x * y, yy += y * y;
  }
  const along = 0.5 * Math.atan2(2 * xy, xx - yy), nx = -Math.sin(along), ny = Math.cos(along);
  let left = Infinity, right = -left, bottom = left, top = right, low = left, high = right;
  for (const corner of corners) {
    let x = map[size], y = map[2 * size + 1];
    for (let i = 0; i < size; i++) x += map[i] * corner[i], y += map[size + 1 + i] * corner[i];
    const across = nx * x + ny * y;
    left = Math.min(left, x), right = Math.max(right, x);
    bottom = Math.min(bottom, y), top = Math.max(top, y);
    low = Math.min(low, across), high = Math.max(high, across);
  }
  const reach = Math.abs(nx) + Math.abs(ny);
  piece.size = Math.max(right - left, top - bottom) / 2;
  piece.inside = Math.max(-left, right, -bottom, top) <= 1;
  piece.worth = piece.share / Math.max(piece.size, 1) / Math.max((high - low) / 2, 1);
  return left <= 1 && right >= -1 && bottom <= 1 && top >= -1 && low <= reach && high >= -reach;
}

function child(parent, data, k) {
  const size = data.corners[0].length, inner = data.maps[k], map = [];
  for (const line of [0, size + 1]) {
    for (let j = 0; j <= size; j++) {
      let total = j === size ? parent.map[line + size] : 0;
      for (let i = 0; i < size; i++) total += parent.map[line + i] * inner[i * (size + 1) + j];
      map.push(total);
    }
  }
  const own = data.colours[k], blend = Math.min(Math.max(parent.size - 1, 0), 1);
  const colour = parent.colour ? parent.colour.map((old, i) => old + blend * (own[i] - old)) : own;
  return { map, colour, share: parent.share * data.probabilities[k], size: 0, worth: 0, inside: false };
}

// With `large`, pieces are only split down to that half-width.
function visiblePieces(data, map, large = 0) {
  const least = large || SMALL;
  const root = { map, colour: null, share: 1 };
  let pieces = measure(root, data.corners) ? [root] : [], size = root.size;
  while (pieces.length) {
    size = Math.max(size / 2, least);
    const stack = pieces, worth = stack.reduce((sum, piece) => sum + piece.worth, 0);
    let floor = 0, work = 0;
    pieces = [];
    while (stack.length) {
      const piece = stack.pop();
      if (work + stack.length > MOST_PIECES) floor = worth / MOST_PIECES;
      if (piece.worth < floor) {
        if (Math.random() * floor >= piece.worth) continue;
        piece.share *= floor / piece.worth, piece.worth = floor;
      }
      if ((piece.colour || large) && (piece.inside || piece.size <= size || work > MOST_WORK)) {
        pieces.push(piece);
        continue;
      }
      work += data.maps.length;
      for (let k = 0; k < data.maps.length; k++) {
        const next = child(piece, data, k);
        if (next.share > 0 && measure(next, data.corners)) stack.push(next);
      }
    }
    const total = pieces.reduce((sum, piece) => sum + piece.share, 0);
    for (const piece of pieces) piece.share /= total, piece.worth /= total;
    if (size === least) break;
  }
  return pieces;
}

// An attractor that strays from its corners is drawn whole, except in a deep view of its bulk.
function uncutPieces(data, map, pool) {
  if (map.length !== 6 || !data.maps.some((one, k) => data.probabilities[k] > 0 && stretch(one) > 1)) return null;
  const corners = data.corners.map((at) => apply(map, at));
  const [low, high] = [Math.min, Math.max].map((end) => [0, 1].map((i) => end(...corners.map((at) => at[i]))));
  const seen = Array.from({ length: pool.length / 2 }, (_, i) => apply(map, [pool[2 * i], pool[2 * i + 1]]));
  const shareOf = (holds) => seen.filter((at) => at.some(holds)).length / seen.length;
  const isDeep = shareOf((value) => Math.abs(value) >= 1) > 0.99 && Math.max(...low) < -1 && Math.min(...high) > 1;
  if (isDeep || shareOf((value, i) => value < low[i] || value > high[i]) <= 0.001) return null;
  return data.maps.map((_, k) => child({ map, share: 1, size: 0 }, data, k));
}
