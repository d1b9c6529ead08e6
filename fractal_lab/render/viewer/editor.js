// Editing a plane affine code or a tree. A state has a row for each map: its six numbers in the code's own
// units, and its probability or the tree's depth. The `placement` takes those units to the frame, and no edit moves it.

const LETTERS = [..."abecdfp"];
const HANDLES = { turn: [1, 1], across: [1, 0], up: [0, 1] };
const RING = [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]];
const PROBABILITY_FLOOR = 0.01;  // as in systems/affine.py
const MAX_SCALE = 0.99, MAX_DEPTH = 1000;  // as in systems/tree.py
const SURE_RATE = -0.06;  // a Lyapunov exponent that no other sample finds above 0
const MOST_STATES = 200;

class Editor {
  constructor(code, placement) {
    Object.assign(this, { code, placement, chosen: null, held: null });
    this.rows = code.maps.map(({ matrix: [x, y], offset: [e, f], probability }) => [...x, e, ...y, f, probability ?? code.depth]);
    this.letters = code.trunk ? LETTERS.slice(0, 6) : LETTERS;
    this.history = { states: [this.rows], at: 0 };
    const [low, high] = [Math.min, Math.max].map((end) => [0, 1].map((i) => end(...data.corners.map((at) => at[i]))));
    this.box = {
      middle: low.map((value, i) => (value + high[i]) / 2),
      halves: low.map((value, i) => Math.max((high[i] - value) / 2, 0.1)),
    };
    element("legend").append("x' = ax + by + e, y' = cx + dy + f");
    if (code.trunk) this.depthInput = this.addDepth();
    this.forms = this.rows.map((_, k) => this.addForm(k));
    element("edits").hidden = element("editing").hidden = false;
  }

  addForm(k) {
    const form = element("legend").appendChild(document.createElement("fieldset"));
    form.style.borderColor = `rgb(${data.colours[k]})`;
    form.addEventListener("focusin", () => this.choose(k));
    this.letters.forEach((letter, i) => {
      const input = document.createElement("input");
      input.ariaLabel = `${letter} of map ${k + 1}`;
      input.onchange = () => this.type(k, i, input.value);
      form.appendChild(document.createElement("label")).append(letter, input);
    });
    form.append(`map ${k + 1}`);
    return form;
  }

  addDepth() {
    const input = Object.assign(document.createElement("input"), { ariaLabel: "depth", placeholder: "without end" });
    input.onchange = () => {
      const depth = input.value.trim() ? Number(input.value) : null;
      if (depth !== null && !(Number.isInteger(depth) && depth >= 0 && depth <= MAX_DEPTH)) {
        return this.refuse(`depth needs a whole number up to ${MAX_DEPTH}, or nothing for no end.`);
      }
      if (this.show(this.rows.map((row) => [...row.slice(0, 6), depth]))) this.record();
    };
    element("legend").appendChild(document.createElement("label")).append("depth", input);
    return input;
  }

  resume(history) {
    this.history = history ?? this.history;
    if (this.history.at) this.step(0);
    this.refresh();
  }

  // Draw these rows, unless `render` would refuse them.
  show(rows) {
    const maps = rows.map((row) => placed(row, this.placement));
    const changes = this.code.trunk ? this.asTree(rows, maps) : this.asAttractor(rows, maps);
    if (!changes) return false;
    Object.assign(data, { maps, ...changes });
    this.rows = rows, painter = PAINTERS[data.painter](data), element("refusal").hidden = true;
    this.refresh();
    return true;
  }

  asAttractor(rows, maps) {
    const probabilities = rows.map((row) => row[6]), choose = chooser(probabilities);
    const bound = maps.reduce((sum, map, k) => sum + probabilities[k] * Math.log(stretch(map) + 1e-12), 0);
    const rate = Math.min(lyapunovExponent(maps, choose), bound);
    if (!(bound < -0.005 || rate < SURE_RATE)) {
      return this.refuse("With this change the maps would have no attractor, so it is not made.");
    }
    const warmUp = Math.ceil(30 / -rate) + 30, used = maps.filter((_, k) => probabilities[k] > 0);
    return { probabilities, warmUp, corners: cornersOf(maps, choose, used, warmUp) };
  }

  asTree(rows, maps) {
    const evened = (k) => Math.max(...maps.map(([a, b, e, c, d]) => stretch([a, b / k, e, c * k, d])));
    const largest = Math.min(...Array.from({ length: 33 }, (_, i) => evened(2 ** (i / 8 - 2))));
    if (!(largest <= MAX_SCALE)) return this.refuse("Each copy of a tree must be smaller than the whole, so this change is not made.");
    return { depth: rows[0][6], corners: hullOf(data.trunk.flat(), maps, Math.ceil(-8 / Math.log(largest + 1e-3))) };
  }

  refuse(reason) {
    Object.assign(element("refusal"), { textContent: reason, hidden: false });
    this.refresh();
    return false;
  }

  refresh() {
    data.frames = data.maps.map((_, k) => [RING.map((corner) => this.copyOf(k, corner))]);
    this.forms.forEach((form, k) => {
      form.classList.toggle("chosen", k === this.chosen);
      const digits = (i) => (LETTERS[i] === "e" || LETTERS[i] === "f" ? this.offsetDigits() : 4);
      this.letters.forEach((_, i) => form.elements[i].value = Number(this.rows[k][i].toFixed(digits(i))));
    });
    if (this.depthInput) this.depthInput.value = data.depth ?? "";
    element("undo").disabled = this.history.at === 0;
    element("redo").disabled = this.history.at === this.history.states.length - 1;
    redraw();
  }

  offsetDigits() {
    return Math.min(Math.max(4 + Math.ceil(Math.log10(this.placement[0] * place.zoom)), 0), 100);
  }

  record() {
    const { states, at } = this.history;
    if (String(this.rows) === String(states[at])) return;
    const kept = [...states.slice(0, at + 1), this.rows];
    if (kept.length > MOST_STATES) kept.splice(1, 1);
    this.history = { states: kept, at: kept.length - 1 };
    this.refresh();
  }

  step(by) {
    const rows = this.history.states[this.history.at + by];
    if (!rows || this.held) return;
    this.history.at += by;
    this.show(rows);
  }

  // A copy keeps its density, so its probability follows its area.
  withMap(k, map) {
    const old = this.rows[k], rows = this.rows.map((row, j) => (j === k ? [...map.slice(0, 6), old[6]] : row));
    if (this.code.trunk) return rows;
    const weight = old[6] * (area(map) + PROBABILITY_FLOOR) / (area(old) + PROBABILITY_FLOOR);
    return withProbability(rows, k, weight / (1 - old[6] + weight));
  }

  type(k, i, text) {
    const parts = text.replaceAll(",", ".").replaceAll("−", "-").split("/");
    const [above, below = 1] = parts.map((part) => (part.trim() ? Number(part) : NaN)), value = above / below;
    if (parts.length > 2 || !(Math.abs(value) < 1e15) || (LETTERS[i] === "p" && !(value >= 0 && value <= 1))) {
      return this.refuse(`${LETTERS[i]} needs a number such as 0.25 or 1/3, not "${text}".`);
    }
    const row = this.rows[k].map((old, j) => (j === i ? value : old));
    const rows = LETTERS[i] === "p" ? withProbability(this.rows, k, value) : this.withMap(k, row);
    if (this.show(rows)) this.record();
  }

  choose(k) {
    this.chosen = k;
    this.forms.forEach((form, j) => form.classList.toggle("chosen", j === k));
    redraw();
  }

  // Where map k takes a point of the box, whose corners are (±1, ±1).
  copyOf(k, at) {
    return apply(data.maps[k], at.map((value, i) => this.box.middle[i] + value * this.box.halves[i]));
  }

  // The map and its handle within `reach` pixels of a `spot` on the stage, or null.
  partAt(spot, reach) {
    const view = viewOf(), seen = (k, at) => onScreen(view, this.copyOf(k, at));
    for (const [handle, at] of this.chosen === null ? [] : Object.entries(HANDLES)) {
      const end = seen(this.chosen, at);
      if (distanceToLine(spot, end, end) < reach + 3) return { k: this.chosen, handle };
    }
    const distances = this.rows.map((_, k) => Math.min(
      distanceToLine(spot, seen(k, [0, 0]), seen(k, [0, 0])) - 3,
      ...RING.slice(1).map((end, i) => distanceToLine(spot, seen(k, RING[i]), seen(k, end)))));
    const k = distances[this.chosen] < reach ? this.chosen : distances.indexOf(Math.min(...distances));
    return distances[k] < reach ? { k, handle: "whole" } : null;
  }

  grab(spot, reach) {
    const part = this.partAt(spot, reach);
    this.held = part && { ...part, map: data.maps[part.k], from: inFrame(viewOf(), spot) };
    this.choose(part?.k ?? null);
  }

  drag(spot) {
    const { k, handle, map, from } = this.held, [scale, x, y] = this.placement;
    const moved = dragged(map, handle, from, inFrame(viewOf(), spot), this.box);
    const own = placed(moved, [1 / scale, -x / scale, -y / scale]);
    const rounded = own.map((value, i) => (i % 3 === 2 ? Number(value.toFixed(this.offsetDigits()))
      : value === map[i] ? value : Number(value.toFixed(4))));
    this.show(this.withMap(k, rounded));
  }

  release() {
    if (this.held) this.held = null, this.record();
  }

  cancel() {
    if (this.held) this.held = null, this.step(0);
  }

  drawHandles(context, view) {
    const size = 5 * view.ratio;
    this.rows.forEach((_, k) => {
      context.fillStyle = `rgb(${data.colours[k]})`, context.strokeStyle = "#fff";
      for (const [handle, at] of [["whole", [0, 0]], ...(k === this.chosen ? Object.entries(HANDLES) : [])]) {
        const [x, y] = onScreen(view, this.copyOf(k, at));
        context.beginPath();
        if (handle === "across" || handle === "up") context.rect(x - size, y - size, 2 * size, 2 * size);
        else context.arc(x, y, handle === "turn" ? 1.3 * size : 0.7 * size, 0, 2 * Math.PI);
        context.fill(), context.stroke();
      }
    });
  }

  save() {
    const last = (value) => (this.code.trunk ? {} : { probability: value });
    const maps = this.rows.map(([a, b, e, c, d, f, p]) => ({ matrix: [[a, b], [c, d]], offset: [e, f], ...last(p) }));
    const { side, ...kept } = this.code;
    if (kept.trunk) kept.depth = data.depth;
    const where = String(this.placement) === "1,0,0" ? { framed: true } : { placement: this.placement };
    const text = JSON.stringify({ ...kept, ...where, maps }, null, 1);
    const href = URL.createObjectURL(new Blob([text], { type: "application/json" }));
    Object.assign(document.createElement("a"), { href, download: "code.json" }).click();
  }
}

// The rows in which map k has the probability p. The others share the rest as they did before.
function withProbability(rows, k, p) {
  const others = rows.reduce((sum, row, j) => sum + (j === k ? 0 : row[6]), 0);
  const rest = (row) => (1 - p) * (others ? row[6] / others : 1 / (rows.length - 1));
  return rows.map((row, j) => [...row.slice(0, 6), j !== k ? rest(row) : rows.length > 1 ? p : 1]);
}

function distanceToLine([x, y], [x0, y0], [x1, y1]) {
  const dx = x1 - x0, dy = y1 - y0;
  const along = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1), 0), 1);
  return Math.hypot(x - x0 - along * dx, y - y0 - along * dy);
}
