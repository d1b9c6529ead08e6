// The view: its place, its drawing, and the way back from a gap.

const MOST_PIXELS = 2e6;
const FRAMES_TO_JUDGE = 4;
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const stage = element("stage"), picture = element("picture"), overlay = element("frames");
const pressed = (id) => element(id).getAttribute("aria-pressed") === "true";
const place = { x: 0, y: 0, zoom: 1 };
let painter = PAINTERS[data.painter](data);
let improve = null, running = false, frames = 0, seeking = false;

function redraw() {
  improve = null, frames = 0;
  picture.setAttribute("aria-busy", "true");
  if (!running) requestAnimationFrame(frame);
  running = true;
}

function frame() {
  improve ??= start();
  running = !improve();
  picture.setAttribute("aria-busy", running);
  if (running) requestAnimationFrame(frame);
  if (++frames === FRAMES_TO_JUDGE || !running) judge();
}

// The view at `ratio` pixels to each of the page's.
function viewOf(ratio = 1, zoom = place.zoom) {
  const [width, height] = [stage.clientWidth, stage.clientHeight].map((side) => Math.round(side * ratio) || 1);
  return { ...place, zoom, width, height, ratio, unit: zoom * Math.min(width, height) / 2 };
}

const onScreen = (view, [x, y]) =>
  [view.width / 2 + (x - view.x) * view.unit, view.height / 2 - (y - view.y) * view.unit];
const inFrame = (view, [column, row]) =>
  [view.x + (column - view.width / 2) / view.unit, view.y - (row - view.height / 2) / view.unit];

function start() {
  const room = stage.clientWidth * stage.clientHeight || 1;
  const view = viewOf(Math.min(devicePixelRatio, Math.sqrt(MOST_PIXELS / room)));
  for (const canvas of [picture, overlay]) canvas.width = view.width, canvas.height = view.height;
  if (pressed("maps")) drawFrames(overlay.getContext("2d"), view);
  const digits = 4 + Math.max(0, Math.ceil(Math.log10(place.zoom)));
  element("status").textContent = `zoom=${Number(place.zoom.toPrecision(4))} ` +
    `center=[${place.x.toFixed(digits)},${place.y.toFixed(digits)}]`;
  remember();
  return painter.start(picture.getContext("2d"), view, pressed("colour"));
}

function drawFrames(context, view) {
  (data.frames ?? []).forEach((paths, k) => {
    context.strokeStyle = `rgb(${data.colours[k]})`;
    context.beginPath();
    for (const path of paths) path.forEach((at, i) => context[i ? "lineTo" : "moveTo"](...onScreen(view, at)));
    context.stroke();
  });
  editor?.drawHandles(context, view);
}

// Zoom by `factor` about the stage's point (x, y), and carry that point by (dx, dy).
function move(factor, dx = 0, dy = 0, x = stage.clientWidth / 2, y = stage.clientHeight / 2) {
  const before = inFrame(viewOf(), [x, y]);
  place.zoom = Math.min(Math.max(place.zoom * factor, 0.1), data.deepest);
  const after = inFrame(viewOf(), [x + dx, y + dy]);
  place.x += before[0] - after[0], place.y += before[1] - after[1];
  redraw();
}

function showWhole() {
  redraw(Object.assign(place, { x: 0, y: 0, zoom: 1 }));
}

// Say so if the view is empty. On the way back, zoom out until it is not.
function judge() {
  const pixels = new Uint32Array(picture.getContext("2d").getImageData(0, 0, picture.width, picture.height).data.buffer);
  const isFlat = pixels.every((pixel) => pixel === pixels[0]);
  const isEmpty = isFlat || painter.misses?.(viewOf());
  element("gap").hidden = !isEmpty;
  if (!seeking) return;
  seeking = Boolean(isEmpty) && place.zoom > 1;
  if (seeking) move(0.25);
  else if (isEmpty) showWhole();
}

// Centre the shape's nearest point, at the deepest zoom that had it in view.
function goBack() {
  seeking = true;
  for (let zoom = place.zoom; zoom > 1; zoom /= 2) {
    let nearest = null, least = 1 / zoom;
    for (const [x, y] of painter.points(viewOf(1, zoom))) {
      const distance = Math.hypot(x - place.x, y - place.y);
      if (distance < least) least = distance, nearest = { x, y, zoom };
    }
    if (nearest) return redraw(Object.assign(place, nearest));
  }
  showWhole();
}

// The view and the edits last as long as the tab. A browser may refuse a local file its storage.
function remember() {
  const state = { place, maps: pressed("maps"), colour: pressed("colour"), edits: editor?.history };
  try {
    sessionStorage.setItem(data.digest, JSON.stringify(state));
  } catch {}
}

function recalled() {
  try {
    return JSON.parse(sessionStorage.getItem(data.digest));
  } catch {
    return null;
  }
}
