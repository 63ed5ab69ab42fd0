// Scattering centers: a mark for each kind, a segment for each length, their legend, and picking.

import { Pen } from "./backdrop.js";
import { NEAR_SHARE } from "./camera.js";
import { byId, element, freshContext } from "./dom.js";
import { Layer } from "./layer.js";
import { clamp, direction, formatCount, radians } from "./numbers.js";

const MARK_PX = 5;
const FACING_PX = 20;
const REACH_PX = 8;

/** Corners at unit distance, the first this far clockwise from the top. Every other one lies at `waist`. */
const polygon = (corners, turnDeg = 0, waist = 1) =>
  Array.from({ length: corners }, (_, corner) => {
    const [angle, reach] = [radians(turnDeg + (360 * corner) / corners), corner % 2 ? waist : 1];
    return [reach * Math.sin(angle), -reach * Math.cos(angle)];
  });

const STYLES = {
  ambiguous: { color: "#8796ab", shape: polygon(12, 0) },
  trihedral: { color: "#ff5c6c", shape: polygon(3), isFilled: true },
  dihedral: { color: "#ffd23f", shape: polygon(4, 45), isFilled: true },
  cylinder: { color: "#4ade9b", shape: polygon(4), isFilled: true },
  sphere: { color: "#5cc8ff", shape: polygon(12), isFilled: true },
  edge_broadside: { color: "#ffffff", shape: polygon(4, 45) },
  corner_diffraction: { color: "#b18cff", shape: polygon(8, 0, 0.3), isFilled: true },
  double_corner_diffraction: { color: "#ff9ed2", shape: polygon(8, 45, 0.3), isFilled: true },
  top_hat: { color: "#ff8a3d", shape: polygon(3, 180), isFilled: true },
  edge_diffraction: { color: "#d4f06a", shape: polygon(4) },
};

export class Centers {
  layer = new Layer();
  /** The ends of all segments, for the camera to frame. */
  outline = new Layer();
  #kinds;
  /** For each center: {kind, position, ends, facing}. `facing` is a unit vector, or null. */
  #marks = [];

  /** `kinds` are the names that the column `kind` counts through. */
  constructor(kinds) {
    this.#kinds = kinds;
  }

  get #isShown() {
    return byId("show-centers").checked && this.#marks.length > 0;
  }

  update(layer) {
    if (layer !== this.layer) [this.layer, this.outline, this.#marks] = [layer, new Layer(), []];
    const known = this.#marks.length;
    for (let index = known; index < layer.count; index++) this.#marks.push(this.#describe(index));
    const ends = this.#marks.slice(known).flatMap((mark) => mark.ends);
    const arrays = new Map([..."xyz"].map((name, axis) => [name, Float32Array.from(ends, (end) => end[axis])]));
    this.outline.append({ count: ends.length, columns: [["x"], ["y"], ["z"]], arrays });
    if (ends.length > 0) byId("kinds").replaceChildren(...this.#byKind(this.#marks).map(legendEntry));
  }

  label(index) {
    return spoken(this.#marks[index].kind);
  }

  draw(camera, limits) {
    byId("centers").hidden = byId("kinds").hidden = !this.#isShown;
    if (!this.#isShown) return;
    const pen = new Pen(freshContext(byId("centers")), camera.projector());
    const passes = this.layer.passing(limits);
    const facingM = FACING_PX / camera.pixelsPerM;
    const pointer = ({ position, facing }) => [position, moved(position, facing, facingM)];
    for (const [kind, marks] of this.#byKind(this.#marks.filter((_, index) => passes[index]))) {
      const style = styleOf(kind);
      const segments = marks.map((mark) => mark.ends).filter((ends) => ends.length > 1);
      pen.stroke(segments, style.color, { width: 2 });
      pen.stroke(marks.filter((mark) => mark.facing).map(pointer), style.color);
      for (const { position } of marks) {
        const [across, down, depth] = pen.project(...position);
        if (depth > NEAR_SHARE) drawMark(pen.context, style, across, down);
      }
    }
  }

  /** For a screenshot, which has no side panel. */
  drawLegend(context, linePx) {
    if (!this.#isShown) return;
    Object.assign(context, { font: getComputedStyle(document.body).font, textAlign: "left" });
    this.#byKind(this.#marks).forEach(([kind], line) => {
      drawMark(context, styleOf(kind), MARK_PX, line * linePx - 4);
      context.fillText(spoken(kind), 3 * MARK_PX, line * linePx);
    });
  }

  /** The index of the visible center whose mark or segment is at a place on the screen, or -1. */
  nearest(camera, limits, place) {
    if (!this.#isShown) return -1;
    const [passes, project] = [this.layer.passing(limits), camera.projector()];
    let [nearest, leastPx] = [-1, REACH_PX];
    this.#marks.forEach(({ ends }, index) => {
      const [from, to = from] = ends.map((end) => project(...end));
      if (!passes[index] || !(Math.min(from[2], to[2]) > NEAR_SHARE)) return;
      // A mark that lies on another center's segment can still be picked.
      const awayPx = distanceToSegment(place, from, to) + (ends.length > 1 ? MARK_PX / 2 : 0);
      if (awayPx < leastPx) [nearest, leastPx] = [index, awayPx];
    });
    return nearest;
  }

  #describe(index) {
    const value = (name) => this.layer.columns.get(name)[index];
    const [kind, position] = [this.#kinds[value("kind")], this.layer.position(index)];
    const [lengthM, facingDeg] = [value("length_m"), value("orientation_deg")];
    // A fit leaves a localized center's orientation at 0, with no error.
    const isOriented = Number.isFinite(facingDeg) && (lengthM > 0 || value("sigma_orientation_deg") !== 0);
    const end = (side) => moved(position, direction(facingDeg + 90, 0), (side * lengthM) / 2);
    return {
      kind,
      position,
      ends: isOriented && lengthM > 0 ? [end(-1), end(1)] : [position],
      facing: isOriented && kind === "trihedral" ? direction(facingDeg, 0) : null,
    };
  }

  /** [kind, marks] for each kind that has any. */
  #byKind(marks) {
    return this.#kinds
      .map((kind) => [kind, marks.filter((mark) => mark.kind === kind)])
      .filter(([, ofKind]) => ofKind.length > 0);
  }
}

const styleOf = (kind) => STYLES[kind] ?? STYLES.ambiguous;
const spoken = (kind) => kind.replaceAll("_", " ");
const moved = (position, toward, lengthM) => position.map((value, axis) => value + lengthM * toward[axis]);

function drawMark(context, { color, shape, isFilled }, across, down) {
  Object.assign(context, { fillStyle: color, strokeStyle: color, lineWidth: 1.3 });
  context.beginPath();
  for (const [right, below] of shape) context.lineTo(across + MARK_PX * right, down + MARK_PX * below);
  context.closePath();
  if (isFilled) context.fill();
  context.stroke();
}

function legendEntry([kind, marks]) {
  const canvas = element("canvas", { width: 28, height: 28 });
  const context = canvas.getContext("2d");
  context.scale(2, 2);
  drawMark(context, styleOf(kind), 7, 7);
  return element("li", {}, canvas, spoken(kind), element("output", {}, formatCount(marks.length)));
}

function distanceToSegment([x, y], [fromX, fromY], [toX, toY]) {
  const [alongX, alongY] = [toX - fromX, toY - fromY];
  const share = clamp(((x - fromX) * alongX + (y - fromY) * alongY) / (alongX ** 2 + alongY ** 2) || 0, 0, 1);
  return Math.hypot(x - fromX - share * alongX, y - fromY - share * alongY);
}
