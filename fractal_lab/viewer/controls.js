// The view, and the mouse, touch and keys that change it.

const MOST_PIXELS = 2e6;
const FRAMES_TO_JUDGE = 4;
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const begin = PAINTERS[data.painter](data);
const picture = element("picture"), overlay = element("frames");
const pressed = (id) => element(id).getAttribute("aria-pressed") === "true";
const place = { x: 0, y: 0, zoom: 1 };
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

// Say so if the view is empty. On the way back, zoom out until it is not, and centre what shows.
function judge() {
  const mark = nearestMark(), ratio = innerWidth / picture.width;
  element("gap").hidden = Boolean(mark);
  if (!seeking) return;
  seeking = !mark && place.zoom > 1;
  if (mark) move(1, -mark.x * ratio, -mark.y * ratio);
  else if (seeking) move(0.25);
  else actions.whole();
}

// The drawn pixel that is nearest to the middle, as its offset from there; null if there is none.
function nearestMark() {
  const { width, height } = picture, ground = pressed("colour") && data.texture?.ground || [0, 0, 0];
  const pixels = new Uint32Array(picture.getContext("2d").getImageData(0, 0, width, height).data.buffer);
  const bare = ground[2] << 16 | ground[1] << 8 | ground[0];
  let best = null, least = Infinity;
  for (let i = 0; i < pixels.length; i++) {
    if ((pixels[i] & 0xffffff) === bare) continue;
    const x = i % width + 0.5 - width / 2, y = Math.floor(i / width) + 0.5 - height / 2;
    if (x * x + y * y < least) least = x * x + y * y, best = { x, y };
  }
  return best;
}

function start() {
  const ratio = Math.min(devicePixelRatio, Math.sqrt(MOST_PIXELS / (innerWidth * innerHeight || 1)));
  const [width, height] = [innerWidth, innerHeight].map((side) => Math.round(side * ratio) || 1);
  const view = { ...place, width, height, unit: place.zoom * Math.min(width, height) / 2 };
  for (const canvas of [picture, overlay]) canvas.width = width, canvas.height = height;
  if (pressed("maps")) drawFrames(overlay.getContext("2d"), view);
  const digits = 4 + Math.max(0, Math.ceil(Math.log10(place.zoom)));
  element("status").textContent = `zoom=${Number(place.zoom.toPrecision(4))} ` +
    `center=[${place.x.toFixed(digits)},${place.y.toFixed(digits)}]`;
  return begin(picture.getContext("2d"), view, pressed("colour"));
}

function drawFrames(context, view) {
  (data.frames ?? []).forEach((paths, k) => {
    context.strokeStyle = `rgb(${data.colours[k]})`;
    context.beginPath();
    for (const path of paths) {
      path.forEach(([x, y], i) => context[i ? "lineTo" : "moveTo"](
        view.width / 2 + (x - view.x) * view.unit, view.height / 2 - (y - view.y) * view.unit));
    }
    context.stroke();
  });
}

// Zoom by `factor` about the screen's point (x, y), and carry that point by (dx, dy).
function move(factor, dx = 0, dy = 0, x = innerWidth / 2, y = innerHeight / 2) {
  const half = Math.min(innerWidth, innerHeight) / 2, before = place.zoom * half;
  place.zoom = Math.min(Math.max(place.zoom * factor, 0.1), data.deepest);
  const after = place.zoom * half;
  place.x += (x - innerWidth / 2) / before - (x + dx - innerWidth / 2) / after;
  place.y -= (y - innerHeight / 2) / before - (y + dy - innerHeight / 2) / after;
  redraw();
}

function toggle(id) {
  element(id).setAttribute("aria-pressed", !pressed(id));
  element("legend").hidden = !pressed("maps");
  redraw();
}

const actions = {
  closer: () => move(2),
  farther: () => move(0.5),
  whole: () => redraw(Object.assign(place, { x: 0, y: 0, zoom: 1 })),
  back: () => redraw(seeking = true),
  maps: () => toggle("maps"),
  colour: () => toggle("colour"),
};
for (const [id, action] of Object.entries(actions)) element(id).onclick = action;

const keys = {
  "+": actions.closer, "=": actions.closer, "-": actions.farther, 0: actions.whole,
  m: actions.maps, c: actions.colour, b: actions.back,
  arrowleft: () => move(1, 60), arrowright: () => move(1, -60),
  arrowup: () => move(1, 0, 60), arrowdown: () => move(1, 0, -60),
};
addEventListener("keydown", (event) => {
  const action = keys[event.key.toLowerCase()];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
});

const pointers = new Map();
function grip() {
  const [a, b = a] = pointers.values();
  return { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2, span: Math.hypot(a.x - b.x, a.y - b.y) };
}
overlay.onpointerdown = (event) => {
  overlay.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, { x: event.clientX, y: event.clientY });
};
overlay.onpointermove = (event) => {
  if (!pointers.has(event.pointerId)) return;
  const from = grip();
  pointers.set(event.pointerId, { x: event.clientX, y: event.clientY });
  const to = grip();
  move(from.span && to.span ? to.span / from.span : 1, to.x - from.x, to.y - from.y, from.x, from.y);
};
overlay.onpointerup = overlay.onpointercancel = (event) => pointers.delete(event.pointerId);
overlay.ondblclick = (event) => move(2, 0, 0, event.clientX, event.clientY);
overlay.addEventListener("wheel", (event) => {
  event.preventDefault();
  // A trackpad's pinch arrives as a small wheel step with Ctrl.
  const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
  move(2 ** (-pixels / 300), 0, 0, event.clientX, event.clientY);
}, { passive: false });
addEventListener("resize", redraw);

function describe(text, colour) {
  const entry = element("legend").appendChild(document.createElement("pre"));
  entry.textContent = text;
  if (colour) entry.style.borderColor = `rgb(${colour})`;
}
for (const note of data.notes ?? []) describe(note);
(data.texts ?? []).forEach((text, k) =>
  describe(`map ${k + 1}, p = ${data.probabilities[k].toPrecision(3)}\n${text}`, data.colours[k]));
element("invented").hidden = !data.texture;
if (innerWidth > 700 && !data.texture) toggle("maps");
redraw();
