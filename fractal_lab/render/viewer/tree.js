// A tree: its trunk, drawn for each copy of the whole that reaches the view, as in render/trunks.py.

const SPECK = 0.7;
const MOST_LAYERS = 300;
const MOST_COPIES = 300000;
const LEAF = 0.004;
const BARK_TO_LEAF = [[158, 97, 51], [191, 158, 51], [77, 179, 64], [191, 255, 140]];

// Each generation's copies that may reach a view. Their maps lead to its columns and rows.
function* generations(data, view) {
  const [low, high] = [Math.min, Math.max].map((end) => [0, 1].map((i) => end(...data.corners.map((at) => at[i]))));
  const centre = low.map((value, i) => (value + high[i]) / 2), unit = view.unit / view.zoom;
  const radius = 1.01 * Math.max(...data.corners.map(([x, y]) => Math.hypot(x - centre[0], y - centre[1])));
  const largest = Math.max(...data.maps.map(stretch));
  const measured = (map) => ({
    map, place: apply(map, centre), radius: radius * stretch(map), size: stretch(map) / unit,
    half: Math.max(data.pen * unit * (area(map) / unit ** 2) ** (data.taper / 2), 1) / 2,
  });
  const reaches = ({ place: [x, y], radius, half }) =>
    Math.hypot(Math.max(-x, x - view.width, 0), Math.max(-y, y - view.height, 0)) < radius + half + 1;
  const [left, top] = onScreen(view, [0, 0]);
  let copies = [measured([view.unit, 0, left, 0, -view.unit, top])].filter(reaches);
  for (let depth = 0; copies.length && depth <= (data.depth ?? Infinity); depth++) {
    yield copies;
    const parents = copies.filter((copy) => largest * copy.radius > SPECK);
    const stride = 1 + Math.floor(parents.length * data.maps.length / MOST_COPIES);
    copies = parents.flatMap(({ map }, i) => (i % stride ? [] : data.maps.map((inner) => measured(after(map, inner)))));
    copies = thinned(copies.filter(reaches), view);
  }
}

function thinned(copies, view) {
  const covered = ({ radius }) => Math.min(2 * radius / view.width, 1) * Math.min(2 * radius / view.height, 1);
  if (copies.reduce((sum, copy) => sum + covered(copy), 0) < MOST_LAYERS) return copies;
  return [...new Map(copies.map((copy) => {
    const octave = Math.round(Math.log2(copy.radius)), cell = Math.max(2 ** octave / 4, 1.5);
    return [`${octave} ${copy.place.map((value) => Math.round(value / cell))}`, copy];
  })).values()];
}

// A canvas works in 32 bits, so what lies far outside it is cut off here (Sutherland and Hodgman).
function clippedTo(view, polygon) {
  for (const [axis, sign, edge] of [[0, -1, 2], [1, -1, 2], [0, 1, view.width + 2], [1, 1, view.height + 2]]) {
    if (polygon.every((at) => sign * at[axis] <= edge)) continue;
    polygon = polygon.flatMap((from, i, all) => {
      const to = all[(i + 1) % all.length], [a, b] = [from, to].map((at) => sign * at[axis] - edge);
      const crossing = from.map((value, j) => (j === axis ? sign * edge : value + (to[j] - value) * a / (a - b)));
      return [...(a <= 0 ? [from] : []), ...(a <= 0 === b <= 0 ? [] : [crossing])];
    });
  }
  return polygon;
}

// The outline of a line with round ends. The polygon's own rim adds the last half pixel.
function outlineOf([from, to], half) {
  const heading = Math.atan2(to[1] - from[1], to[0] - from[0]), steps = Math.ceil(2 * Math.sqrt(Math.min(half, 1e4)));
  const cap = ([x, y], first) => Array.from({ length: steps + 1 }, (_, i) =>
    [x + (half - 0.5) * Math.cos(first + Math.PI * i / steps), y + (half - 0.5) * Math.sin(first + Math.PI * i / steps)]);
  return half > 0.5 ? [...cap(to, heading - Math.PI / 2), ...cap(from, heading + Math.PI / 2)] : [from, to];
}

function barkToLeaf(level) {
  const at = level * (BARK_TO_LEAF.length - 1), [from, to] = [Math.floor, Math.ceil].map((end) => BARK_TO_LEAF[end(at)]);
  return from.map((value, i) => Math.round(value + (to[i] - value) * (at % 1)));
}

function tree(data) {
  const photograph = data.texture && textureColours(data.texture);
  const mean = (polygon, i) => polygon.reduce((sum, at) => sum + at[i], 0) / polygon.length;
  const own = photograph && data.trunk.map((polygon) => photograph(mean(polygon, 0), mean(polygon, 1)));
  const spread = (polygon, i) => Math.max(...polygon.map((at) => at[i])) - Math.min(...polygon.map((at) => at[i]));
  const usual = data.trunk.map((polygon) => Math.max(spread(polygon, 0), spread(polygon, 1))).sort((a, b) => a - b)[data.trunk.length >> 1];

  function* drawing(context, view, coloured) {
    let depth = 0;
    for (const copies of generations(data, view)) {
      for (const { map, half, size } of copies) {
        const level = data.depth === null ? Math.log(Math.min(Math.max(size, LEAF), 1)) / Math.log(LEAF) : depth / (data.depth || 1);
        const stride = Math.max(Math.floor(1 / (usual * stretch(map) + 1e-9)), 1);
        const rim = data.trunk[0].length > 2 ? 1 + 0.2 * Math.log2(Math.min(usual * stretch(map), 1)) : 1;
        context.lineWidth = Math.max(rim, 0.2);
        for (let i = 0; i < data.trunk.length; i += stride) {
          const corners = data.trunk[i].map((at) => apply(map, at)), isThin = corners.length === 2 && half <= 0.5;
          context.fillStyle = context.strokeStyle = coloured ? `rgb(${own ? own[i] : barkToLeaf(level)})` : "#fff";
          context.beginPath();
          for (const at of clippedTo(view, corners.length > 2 ? corners : outlineOf(corners, half))) context.lineTo(...at);
          if (!isThin) context.closePath(), context.fill("evenodd");
          context.stroke();
        }
        yield;
      }
      depth++;
    }
  }
  function start(context, view, coloured) {
    context.fillStyle = coloured && photograph ? `rgb(${data.texture.ground})` : "#000";
    context.fillRect(0, 0, view.width, view.height);
    context.lineCap = context.lineJoin = "round";
    const steps = drawing(context, view, coloured);
    return () => {
      for (const until = performance.now() + MILLISECONDS; performance.now() < until;) if (steps.next().done) return true;
      return false;
    };
  }
  // The tips of an endless tree, or the last twigs. A small view has few enough of them.
  function points(view) {
    const small = { ...view, width: view.width / 8, height: view.height / 8, unit: view.unit / 8 };
    const all = [...generations(data, small)], tip = data.depth === null ? fixedPoint(data.maps[0]) : data.trunk[0][0];
    return all.slice(-3).flat().map(({ map }) => inFrame(small, apply(map, tip)));
  }
  return { start, points };
}
