// A painter takes the data, and gives a function that starts a view. That gives a function which
// improves the picture for a few milliseconds, and returns true once there is no more to gain.
// A view has the canvas's `width` and `height`, the centre `x` and `y`, and `unit` pixels to 1.

const POOL = 16384;
const POINTS_A_PIXEL = 24;
const MILLISECONDS = 20;
const FADES = [1.15, 1.3, 1.5, 1.75, 2, 2.3];  // the half-widths of the copies that carry a photograph's colours

function chooser(probabilities) {
  const table = new Uint16Array(1 << 16);
  let edge = 0, next = 0;
  probabilities.forEach((p, k) => table.fill(k, next, next = Math.ceil((edge += p) * table.length)));
  return () => table[(Math.random() * table.length) | 0];
}

// Sums of red, green, blue and hits for each pixel, shown with brightness by the log of the hits.
// On the `ground` of a photograph, the hits make a pixel opaque instead.
function exposure(context, view, coloured, addPoints, ground = null) {
  const image = context.createImageData(view.width, view.height), pixels = image.data;
  const sums = new Float32Array(pixels.length), gains = new Float32Array(1024);
  let plotted = 0, rounds = 0;
  return () => {
    const until = performance.now() + MILLISECONDS * Math.min(++rounds, 3);
    do plotted += addPoints(sums); while (performance.now() < until);
    const lit = [];
    for (let i = 3; i < sums.length; i += 4 * 61) if (sums[i]) lit.push(sums[i]);
    const usual = lit.sort((a, b) => a - b)[lit.length >> 1] || 1, step = 2 * usual / 1023;
    for (let i = 0; i < 1024; i++) {
      gains[i] = ground ? 1 - Math.exp(-i / 205) : 0.15 + 0.85 * Math.log1p(i / 128) / Math.log1p(8);
    }
    const behind = ground ?? [0, 0, 0];
    for (let i = 0; i < sums.length; i += 4) {
      const hits = sums[i + 3];
      if (!hits && rounds > 1) continue;
      const gain = hits && gains[Math.min(hits / step, 1023) | 0];
      for (let c = 0; c < 3; c++) {
        pixels[i + c] = behind[c] + (gain && gain * ((coloured ? sums[i + c] / hits : 255) - behind[c]));
      }
      pixels[i + 3] = 255;
    }
    context.putImageData(image, 0, 0);
    return plotted >= POINTS_A_PIXEL * view.width * view.height;
  };
}

function plot(sums, view, column, row, colour) {
  if (!(column >= 0 && column < view.width && row >= 0 && row < view.height)) return 0;
  const i = 4 * ((row | 0) * view.width + (column | 0));
  sums[i] += colour[0], sums[i + 1] += colour[1], sums[i + 2] += colour[2], sums[i + 3]++;
  return 1;
}

function affine(data) {
  const size = data.corners[0].length, choose = chooser(data.probabilities);
  const pool = new Float64Array(POOL * size);
  let last = 0;
  function advance(steps) {
    for (let step = 0; step < steps; step++) {
      const map = data.maps[choose()], next = (last + size) % pool.length;
      for (let i = 0; i < size; i++) {
        let total = map[i * (size + 1) + size];
        for (let j = 0; j < size; j++) total += map[i * (size + 1) + j] * pool[last + j];
        pool[next + i] = total;
      }
      last = next;
    }
  }
  advance(data.warmUp);
  const photograph = data.texture && textureColours(data.texture);
  return (context, view, coloured) => {
    const halves = [view.width / 2, view.height / 2], painted = coloured && photograph;
    const placement = data.view.map((value, i) => {
      const axis = i > size ? 1 : 0, centre = i % (size + 1) === size ? [view.x, view.y][axis] : 0;
      return (value - centre) * view.unit / halves[axis];
    });
    const sets = (painted ? FADES : [0]).map((large) => visiblePieces(data, placement, large));
    const batch = painted ? POOL : 4 * POOL;
    let turn = 0;
    return exposure(context, view, coloured, (sums) => {
      let due = Math.random(), at = 0, landed = 0;
      advance(POOL);
      for (const { map, share, colour } of sets[turn++ % sets.length]) {
        for (due += share * batch; due >= 1; due--, at = (at + size) % pool.length) {
          let x = map[size], y = map[2 * size + 1];
          for (let i = 0; i < size; i++) x += map[i] * pool[at + i], y += map[size + 1 + i] * pool[at + i];
          const own = painted ? photograph(pool[at], pool[at + 1]) : colour;
          landed += plot(sums, view, (1 + x) * halves[0], (1 - y) * halves[1], own);
        }
      }
      // Large pieces hang far out of the view, so most of their points may miss it.
      return !sets.at(-1).length ? Infinity : painted ? Math.max(landed, batch / 4) : batch;
    }, painted ? data.texture.ground : null);
  };
}

// From a point of the attractor to its colour: the method of render/painting.py.
function textureColours({ box: [left, top, side], size, rgb }) {
  const levels = Array.from(atob(rgb), (c) => c.charCodeAt(0));
  const colours = Array.from({ length: size * size }, (_, i) => levels.slice(3 * i, 3 * i + 3));
  const cell = (length) => Math.min(Math.max(length * size / side, 0), size - 1) | 0;
  return (x, y) => colours[cell(top - y) * size + cell(x - left)];
}

// The tables are those of systems/program.py.
function nonaffine(data) {
  const choose = chooser(data.probabilities), [shape, cx, cy, cos, sin, radius] = data.boundary;
  const g = data.functions.map((k) => [(x) => x, Math.sin, Math.cos, Math.tanh][k]);
  function isOutside(x, y) {
    const u = cos * (x - cx) + sin * (y - cy), v = cos * (y - cy) - sin * (x - cx);
    if (shape < 2) return shape === 0 ? u >= 0 : shape === 1 && Math.min(u, v) < 0;
    return (shape === 2 ? Math.abs(u) + Math.abs(v) : Math.sqrt(u * u + v * v)) >= radius;
  }
  const [scale, , left, , , up] = data.view;
  return (context, view, coloured) => exposure(context, view, coloured, (sums) => {
    let x = 2 * Math.random() - 1, y = 2 * Math.random() - 1;
    for (let step = -100; step < POOL; step++) {
      const k = choose(), r = data.rows[k + (isOutside(x, y) ? data.probabilities.length : 0)];
      const next = r[0] * g[0](r[4] * x) + r[1] * g[1](r[5] * y) + r[8];
      y = r[2] * g[2](r[6] * x) + r[3] * g[3](r[7] * y) + r[9], x = next;
      const column = view.width / 2 + (scale * x + left - view.x) * view.unit;
      const row = view.height / 2 - (scale * y + up - view.y) * view.unit;
      if (step >= 0) plot(sums, view, column, row, data.colours[k]);
    }
    return POOL / Math.min(view.zoom ** 2, 10);
  });
}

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
  return (context, view, coloured) => {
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
  };
}

function lines(data) {
  const ends = new Float32Array(Uint8Array.from(atob(data.lines), (c) => c.charCodeAt(0)).buffer);
  return (context, view, coloured) => {
    const column = (i) => view.width / 2 + (ends[i] - view.x) * view.unit;
    const row = (i) => view.height / 2 - (ends[i + 1] - view.y) * view.unit;
    const batch = 4 * Math.min(Math.ceil(ends.length / 400), 1000);
    let done = 0;
    context.clearRect(0, 0, view.width, view.height);
    return () => {
      for (const until = performance.now() + MILLISECONDS; done < ends.length && performance.now() < until;) {
        context.strokeStyle = coloured ? `hsl(${300 * done / ends.length} 80% 70%)` : "#fff";
        context.beginPath();
        for (const end = Math.min(done + batch, ends.length); done < end; done += 4) {
          context.moveTo(column(done), row(done));
          context.lineTo(column(done + 2), row(done + 2));
        }
        context.stroke();
      }
      return done >= ends.length;
    };
  };
}

const PAINTERS = { affine, nonaffine, julia, lines };
