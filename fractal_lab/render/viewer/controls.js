// The buttons, keys, mouse and touch.

const editor = data.code ? new Editor(data.code, data.placement) : null;

function press(id, isOn = !pressed(id)) {
  element(id).setAttribute("aria-pressed", isOn);
  element("legend").hidden = !pressed("maps");
  redraw();
}

const actions = {
  closer: () => move(2),
  farther: () => move(0.5),
  whole: showWhole,
  back: goBack,
  maps: () => press("maps"),
  colour: () => press("colour"),
  undo: () => editor?.step(-1),
  redo: () => editor?.step(1),
  save: () => editor?.save(),
};
for (const [id, action] of Object.entries(actions)) element(id).onclick = action;

const keys = {
  "+": actions.closer, "=": actions.closer, "-": actions.farther, 0: actions.whole,
  m: actions.maps, c: actions.colour, b: actions.back, z: actions.undo, y: actions.redo, s: actions.save,
  arrowleft: () => move(1, 60), arrowright: () => move(1, -60),
  arrowup: () => move(1, 0, 60), arrowdown: () => move(1, 0, -60),
};
addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase(), isShortcut = event.ctrlKey || event.metaKey;
  if (!keys[key] || event.altKey || event.target.matches("input")) return;
  if (isShortcut && !(editor && "zys".includes(key))) return;
  event.preventDefault();
  keys[key === "z" && event.shiftKey ? "y" : key]();
});

const pointers = new Map();

function spot(event) {
  const { left, top } = stage.getBoundingClientRect();
  return [event.clientX - left, event.clientY - top];
}

function grip() {
  const [a, b = a] = pointers.values();
  return { x: (a[0] + b[0]) / 2, y: (a[1] + b[1]) / 2, span: Math.hypot(a[0] - b[0], a[1] - b[1]) };
}

const reachOf = (event) => (event.pointerType === "touch" ? 14 : 6);

stage.onpointerdown = (event) => {
  const isOnButton = event.target.matches("button");
  if (!isOnButton) stage.setPointerCapture(event.pointerId);  // a captured click would miss its button
  pointers.set(event.pointerId, spot(event));
  if (pointers.size > 1) editor?.cancel();
  else if (pressed("maps") && !isOnButton) editor?.grab(spot(event), reachOf(event));
};
stage.onpointermove = (event) => {
  if (!pointers.has(event.pointerId)) {
    stage.style.cursor = pressed("maps") && editor?.partAt(spot(event), reachOf(event)) ? "move" : "";
    return;
  }
  const from = grip();
  pointers.set(event.pointerId, spot(event));
  const to = grip();
  if (editor?.held) editor.drag(spot(event));
  else move(from.span && to.span ? to.span / from.span : 1, to.x - from.x, to.y - from.y, from.x, from.y);
};
onpointerup = onpointercancel = (event) => {
  pointers.delete(event.pointerId);
  editor?.release();
};
stage.ondblclick = (event) => move(2, 0, 0, ...spot(event));
stage.addEventListener("wheel", (event) => {
  event.preventDefault();
  // A trackpad's pinch arrives as a small wheel step with Ctrl.
  const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
  move(2 ** (-pixels / 300), 0, 0, ...spot(event));
}, { passive: false });
new ResizeObserver(redraw).observe(stage);

function describe(text, colour) {
  const entry = element("legend").appendChild(document.createElement("pre"));
  entry.textContent = text;
  if (colour) entry.style.borderColor = `rgb(${colour})`;
}
for (const note of data.notes ?? []) describe(note);
(editor ? [] : data.texts ?? []).forEach((text, k) =>
  describe(`map ${k + 1}${data.probabilities ? `, p = ${data.probabilities[k].toPrecision(3)}` : ""}\n${text}`, data.colours[k]));
element("invented").hidden = !data.texture;

const before = recalled() ?? { maps: innerWidth > 700 && !data.texture, colour: true };
Object.assign(place, before.place);
press("maps", before.maps);
press("colour", before.colour);
editor?.resume(before.edits);
