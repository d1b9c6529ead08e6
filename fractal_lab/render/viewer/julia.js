// The painter of Julia sets.

const FAR = 1e6;
const GRID = 32;

// Coarse blocks first, and then ever finer ones. The colours are those of systems/escape.py.
function julia(data) {
  const [real, imaginary] = data.c, limit = data.escape ** 2, [[a, b, left], [c, d, up]] = data.view;
  const shading = data.palette?.shading, [probes, deepestLag] = data.lag;
  function orbit(x, y, iterations) {
    let u = a * x + b * y + left, v = c * x + d * y + up, slope = 1, steepest = 0, count = 0, square;
    for (; count < iterations; count++) {
      square = u * u + v * v;
      if (shading === "distance") steepest = Math.max(steepest, slope / (1 + square) ** 2), slope *= 4 * square;
      if (square > limit) break;
      const next = u * u - v * v + real;
      v = 2 * u * v + imaginary, u = next;
    }
    return { count, square, distance: steepest ** -0.5 };
  }
  function firstEscape(x, y, half) {
    const at = (k) => half * (2 * k / (probes - 1) - 1), steps = [...Array(probes).keys()].map(at);
    return Math.min(...steps.flatMap((dy) => steps.map((dx) => orbit(x + dx, y + dy, deepestLag).count)));
  }
  function blend(place) {
    const last = data.rgb.length - 1, at = Math.min(Math.max(place, 0), last), k = Math.floor(at);
    return data.rgb[k].map((level, i) => level + (at - k) * (data.rgb[Math.min(k + 1, last)][i] - level));
  }
  function colourAt(x, y, lag, zoom, coloured) {
    // Without a view of its own, the start is not counted: that is how `render` draws it.
    const { count, square, distance } = orbit(x, y, lag + data.iterations + data.uncounted);
    const own = Math.max(count - lag - data.uncounted, 0);
    if (!(coloured && shading)) {
      return (coloured ? [0.5, 1, 0.35] : [1, 1, 1]).map((p) => 255 * (own / data.iterations) ** p);
    }
    if (shading === "distance") {
      const [nearest, perOctave] = data.scale, width = 2 * Math.sqrt(Math.abs(a * d - b * c)) / zoom;
      return blend(perOctave * Math.log2(distance / width / nearest) - 0.5);
    }
    if (own >= data.iterations) return data.rgb.at(-1);
    const across = shading === "smooth" ? 0.5 - Math.min(Math.log2(Math.log(square) / Math.log(limit)), 1) : 0;
    return blend(Math.min(own + across, data.rgb.length - 2));
  }
  // The set's distance from a point, in the frame, by the slope of its orbit; 0 if that stays.
  function distanceFrom(x, y) {
    let u = a * x + b * y + left, v = c * x + d * y + up, slope = Math.sqrt(Math.abs(a * d - b * c));
    for (let count = 0; count < deepestLag; count++) {
      const size = Math.sqrt(u * u + v * v);
      if (size > FAR) return size * Math.log(size) / slope;
      slope *= 2 * size;
      [u, v] = [u * u - v * v + real, 2 * u * v + imaginary];
    }
    return 0;
  }
  function misses(view) {
    const step = Math.max(view.width, view.height) / GRID, distances = [];
    for (let row = step / 2; row < view.height; row += step) {
      for (let column = step / 2; column < view.width; column += step) {
        distances.push(distanceFrom(...inFrame(view, [column, row])) * view.unit / step);
      }
    }
    return distances.every((distance) => distance > 1.5) || distances.every((distance) => distance === 0);
  }
  // Backward orbits come ever nearer to the set.
  function points() {
    const found = [], determinant = a * d - b * c;
    for (let step = -100, u = 1, v = 0; step < 2 * POOL; step++) {
      const size = Math.hypot(u - real, v - imaginary) ** 0.5;
      const angle = Math.atan2(v - imaginary, u - real) / 2 + (Math.random() < 0.5 ? Math.PI : 0);
      u = size * Math.cos(angle), v = size * Math.sin(angle);
      if (step >= 0) found.push([d * (u - left) - b * (v - up), a * (v - up) - c * (u - left)].map((x) => x / determinant));
    }
    return found;
  }
  function start(context, view, coloured) {
    const image = context.createImageData(view.width, view.height);
    const pixels = new Uint32Array(image.data.buffer);
    const first = shading ? firstEscape(view.x, view.y, 1 / view.zoom) : deepestLag;
    const lag = first < deepestLag ? Math.max(first - firstEscape(0, 0, 1), 0) : 0;
    let block = 8, row = 0;
    return () => {
      for (const until = performance.now() + MILLISECONDS; block && performance.now() < until;) {
        const y = view.y + (view.height / 2 - row - block / 2) / view.unit;
        for (let column = 0; column < view.width; column += block) {
          const x = view.x + (column + block / 2 - view.width / 2) / view.unit;
          const [red, green, blue] = colourAt(x, y, lag, view.zoom, coloured);
          for (let line = row; line < row + block; line++) {
            const first = line * view.width + column;
            pixels.fill(255 << 24 | blue << 16 | green << 8 | red, first, first + Math.min(block, view.width - column));
          }
        }
        if ((row += block) >= view.height) row = 0, block >>= 3;
      }
      context.putImageData(image, 0, 0);
      return !block;
    };
  }
  return { start, points, misses };
}
