// Plane affine maps, each [a, b, e, c, d, f] for x' = ax + by + e and y' = cx + dy + f.

const SAMPLE = 20000;
const TAIL = 2;  // as in systems/orbit.py
const DIRECTIONS = Array.from({ length: 32 }, (_, i) => [Math.cos(i * Math.PI / 16), Math.sin(i * Math.PI / 16)]);

const apply = ([a, b, e, c, d, f], [x, y]) => [a * x + b * y + e, c * x + d * y + f];
const area = ([a, b, , c, d]) => Math.abs(a * d - b * c);
const stretch = ([a, b, , c, d]) => (Math.hypot(a + d, c - b) + Math.hypot(a - d, c + b)) / 2;

function after([a, b, e, c, d, f], [g, h, k, i, j, l]) {
  return [a * g + b * i, a * h + b * j, a * k + b * l + e, c * g + d * i, c * h + d * j, c * k + d * l + f];
}

function fixedPoint([a, b, e, c, d, f]) {
  const determinant = (1 - a) * (1 - d) - b * c;
  return [((1 - d) * e + b * f) / determinant, (c * e + (1 - a) * f) / determinant];
}

// The map of an attractor that is `scale` times as large, plus (x, y).
function placed([a, b, e, c, d, f], [scale, x, y]) {
  return [a, b, scale * e + x - a * x - b * y, c, d, scale * f + y - c * x - d * y];
}

// The mean logarithm of a step's stretch. It is negative if there is an attractor.
function lyapunovExponent(maps, choose) {
  let x = 0.6, y = 0.8, total = 0;
  for (let step = 0; step < SAMPLE; step++) {
    const [a, b, , c, d] = maps[choose()];
    [x, y] = [a * x + b * y, c * x + d * y];
    const length = Math.hypot(x, y);
    total += Math.log(length + 1e-12);
    [x, y] = length ? [x / length, y / length] : [0.6, 0.8];
  }
  return total / SAMPLE;
}

// The outermost of some points and of their images under maps that shrink.
function hullOf(points, maps, rounds) {
  const outermost = (all) => DIRECTIONS.map(([u, v]) =>
    all.reduce((best, at) => (u * at[0] + v * at[1] > u * best[0] + v * best[1] ? at : best)));
  let rim = outermost(points);
  for (let round = 0; round < rounds; round++) {
    rim = outermost([...rim, ...maps.flatMap((map) => rim.map((at) => apply(map, at)))]);
  }
  return rim;
}

// Points whose hull holds the attractor, but for far tails. The `used` maps are those that are ever chosen.
function cornersOf(maps, choose, used, warmUp) {
  let sample = [[0, 0]];
  while (sample.length < warmUp + SAMPLE / 4) sample.push(apply(maps[choose()], sample.at(-1)));
  sample = sample.slice(warmUp);
  const shrinking = used.filter((map) => stretch(map) < 1);
  if (shrinking.length < used.length) {
    const sorted = [0, 1].map((i) => sample.map((at) => at[i]).sort((a, b) => a - b));
    const [low, high] = [0.1, 0.9].map((share) => sorted.map((values) => values[Math.floor(share * sample.length)]));
    const reach = TAIL * Math.max(high[0] - low[0], high[1] - low[1]);
    sample = sample.map((at) => at.map((value, i) => Math.min(Math.max(value, low[i] - reach), high[i] + reach)));
  }
  const rim = hullOf(sample, shrinking, 20);
  const mean = [0, 1].map((i) => rim.reduce((sum, at) => sum + at[i], 0) / rim.length);
  return rim.map((at) => at.map((value, i) => value + 0.05 * (value - mean[i])));
}

// The map whose copy of a box has its handle at `to`, not at `from`. `middle` is the box's centre.
function dragged(map, handle, from, to, { middle, halves }) {
  let [a, b, , c, d] = map, centre = apply(map, middle);
  const [dx, dy] = [to[0] - from[0], to[1] - from[1]];
  if (handle === "whole") {
    centre = [centre[0] + dx, centre[1] + dy];
  } else if (handle === "across") {
    a += dx / halves[0], c += dy / halves[0];
  } else if (handle === "up") {
    b += dx / halves[1], d += dy / halves[1];
  } else {
    const [u, v] = apply([a, b, 0, c, d, 0], halves), square = u * u + v * v || 1;
    const cos = 1 + (u * dx + v * dy) / square, sin = (u * dy - v * dx) / square;
    [a, b, c, d] = [cos * a - sin * c, cos * b - sin * d, sin * a + cos * c, sin * b + cos * d];
  }
  return [a, b, centre[0] - a * middle[0] - b * middle[1], c, d, centre[1] - c * middle[0] - d * middle[1]];
}
