// A painter takes the data, and gives:
//   start(context, view, coloured): a function that improves the picture for a few milliseconds,
//     and returns true once there is no more to gain;
//   points(view): points [x, y] of the shape with detail around them, in the view if there are any;
//   misses(view), if the ground is not plain: whether no part of the shape is in the view.
// A view has the canvas's `width` and `height`, the centre `x` and `y`, and `unit` pixels to 1.

const POOL = 16384;
const POINTS_A_PIXEL = 24;
const MILLISECONDS = 20;
const FLAT = 0.05;  // about the width of a copy, over its length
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

// A pool of the chaos game's latest points, and the function that plays on.
function chaosGame(data) {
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
  return { pool, advance };
}

// The map from the attractor onto a `view`, which then spans [-1, 1] on both axes.
function placementIn(data, view) {
  const size = data.corners[0].length, halves = [view.width / 2, view.height / 2];
  return data.view.map((value, i) => {
    const axis = i > size ? 1 : 0, centre = i % (size + 1) === size ? [view.x, view.y][axis] : 0;
    return (value - centre) * view.unit / halves[axis];
  });
}

// The same without its flat maps, such as a fern's stem, whose copies are mere lines.
function withoutFlatMaps(data) {
  const isFlat = (map) => map.length === 6 && area(map) < FLAT * (map[0] ** 2 + map[1] ** 2 + map[3] ** 2 + map[4] ** 2);
  const odds = data.probabilities.map((p, k) => (isFlat(data.maps[k]) ? 0 : p));
  const total = odds.reduce((sum, p) => sum + p);
  return odds.filter(Boolean).length < 2 ? data : { ...data, probabilities: odds.map((p) => p / total) };
}

function affine(data) {
  const size = data.corners[0].length, { pool, advance } = chaosGame(data);
  function points(view) {
    const solid = withoutFlatMaps(data), game = chaosGame(solid);
    game.advance(POOL);
    return visiblePieces(solid, placementIn(data, view)).flatMap(({ map }) => Array.from({ length: 32 }, () => {
      const at = size * Math.floor(Math.random() * POOL);
      const row = (first) => map.slice(first, first + size).reduce((sum, m, i) => sum + m * game.pool[at + i], map[first + size]);
      return [view.x + row(0) * view.width / 2 / view.unit, view.y + row(size + 1) * view.height / 2 / view.unit];
    }));
  }
  const photograph = data.texture && textureColours(data.texture);
  function start(context, view, coloured) {
    const halves = [view.width / 2, view.height / 2], painted = coloured && photograph;
    const placement = placementIn(data, view);
    advance(POOL);
    const whole = !painted && uncutPieces(data, placement, pool);
    const sets = whole ? [whole] : (painted ? FADES : [0]).map((large) => visiblePieces(data, placement, large));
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
      return !sets.at(-1).length ? Infinity : painted || whole ? Math.max(landed, batch / (whole ? 10 : 4)) : batch;
    }, painted ? data.texture.ground : null);
  }
  return { start, points };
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
  function play(visit) {
    let x = 2 * Math.random() - 1, y = 2 * Math.random() - 1;
    for (let step = -100; step < POOL; step++) {
      const k = choose(), r = data.rows[k + (isOutside(x, y) ? data.probabilities.length : 0)];
      const next = r[0] * g[0](r[4] * x) + r[1] * g[1](r[5] * y) + r[8];
      y = r[2] * g[2](r[6] * x) + r[3] * g[3](r[7] * y) + r[9], x = next;
      if (step >= 0) visit(scale * x + left, scale * y + up, k);
    }
  }
  const start = (context, view, coloured) => exposure(context, view, coloured, (sums) => {
    play((x, y, k) => plot(sums, view, view.width / 2 + (x - view.x) * view.unit,
      view.height / 2 - (y - view.y) * view.unit, data.colours[k]));
    return POOL / Math.min(view.zoom ** 2, 10);
  });
  function points() {
    const found = [];
    play((x, y) => found.push([x, y]));
    return found;
  }
  return { start, points };
}

function lines(data) {
  const ends = new Float32Array(Uint8Array.from(atob(data.lines), (c) => c.charCodeAt(0)).buffer);
  function* points() {
    for (let i = 0; i < ends.length; i += 2) yield [ends[i], ends[i + 1]];
  }
  function start(context, view, coloured) {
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
  }
  return { start, points };
}

const PAINTERS = { affine, nonaffine, julia, lines, tree };
