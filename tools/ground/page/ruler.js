// Measures between two picked points, and plots the profile of the section through them.

import { byId, fillList, freshContext, setText } from "./dom.js";
import { formatCount, formatNumber, minus, roundRange } from "./numbers.js";

const COLOR = "#ffffff";
const MARGIN_PX = { left: 36, right: 8, top: 8, bottom: 18 };

export class Ruler {
  /** None, one or two positions. */
  ends = [];
  #button = byId("measure");

  constructor(onChange) {
    this.#button.onclick = () => {
      this.#button.setAttribute("aria-pressed", !this.isOn);
      byId("ruler").hidden = !this.isOn;
      this.ends = [];
      onChange();
    };
    byId("section-width").oninput = onChange;
  }

  get isOn() {
    return this.#button.getAttribute("aria-pressed") === "true";
  }

  /** A third point starts the next measurement. */
  add(position) {
    this.ends = this.ends.length === 1 ? [...this.ends, position] : [position];
  }

  draw(pen) {
    if (this.ends.length === 2) pen.stroke([this.ends], COLOR, { width: 1.5 });
    for (const end of this.ends) pen.dot(end, COLOR, 4);
  }

  update(layer, limits) {
    const isWhole = this.ends.length === 2;
    byId("profile").hidden = !isWhole;
    const next = this.ends.length > 0 ? "second" : "first";
    if (!isWhole) return fillList(byId("distances"), [[`Click the ${next} point`, ""]]);
    const [east, north, up] = minus(this.ends[1], this.ends[0]);
    const meters = (value) => `${value.toFixed(3).replace("-", "−")} m`;
    fillList(byId("distances"), [
      ["Distance", meters(Math.hypot(east, north, up))],
      ["Horizontal", meters(Math.hypot(east, north))],
      ["Height difference", meters(up)],
    ]);
    const profile = section(layer, limits, this.ends, byId("section-width").valueAsNumber || 0);
    const { alongM, heightsM } = profile;
    const widened = ([low, high], z) => [Math.min(low, z), Math.max(high, z)];
    const extremes = heightsM.reduce(widened, [Infinity, -Infinity]);
    const span = alongM.length > 0 ? `, from ${extremes.map((z) => formatNumber(z)).join(" to ")} m high` : "";
    setText(byId("profile").lastElementChild, `${formatCount(alongM.length)} points${span}`);
    plot(byId("profile").firstElementChild, profile, roundRange(extremes));
  }
}

/** The points that are shown within an upright slab between the two ends. */
function section(layer, limits, [from, to], widthM) {
  const [east, north] = minus(to, from);
  const lengthM = Math.hypot(east, north);
  const [towardX, towardY] = lengthM > 0 ? [east / lengthM, north / lengthM] : [1, 0];
  const [x, y, z] = ["x", "y", "z"].map((axis) => layer.columns.get(axis));
  const [alongM, heightsM] = [[], []];
  layer.passing(limits).forEach((passes, index) => {
    const [fromX, fromY] = [x[index] - from[0], y[index] - from[1]];
    const [aheadM, asideM] = [fromX * towardX + fromY * towardY, fromY * towardX - fromX * towardY];
    const isBetween = Math.abs(aheadM - lengthM / 2) <= (lengthM + widthM) / 2;
    if (!(passes && isBetween && Math.abs(asideM) <= widthM / 2 && Number.isFinite(z[index]))) return;
    alongM.push(aheadM);
    heightsM.push(z[index]);
  });
  return { alongM, heightsM, lengthM, widthM };
}

function plot(canvas, { alongM, heightsM, lengthM, widthM }, [lowM, highM]) {
  const context = freshContext(canvas);
  const { left, right, top, bottom } = MARGIN_PX;
  const [width, height] = [canvas.clientWidth - left - right, canvas.clientHeight - top - bottom];
  const across = (atM) => left + (width * (atM + widthM / 2)) / (lengthM + widthM || 1);
  const down = (z) => top + (height * (highM - z)) / (highM - lowM);
  const style = getComputedStyle(canvas);
  Object.assign(context, { font: `10px ${style.fontFamily}`, textBaseline: "middle", textAlign: "right" });
  context.fillStyle = style.getPropertyValue("--muted");
  for (const z of [lowM, highM]) context.fillText(`${formatNumber(z)} m`, left - 4, down(z));
  context.fillText(`${formatNumber(lengthM)} m`, across(lengthM), top + height + 11);
  context.fillText("0", across(0) + 3, top + height + 11);
  context.fillStyle = style.getPropertyValue("--accent");
  alongM.forEach((atM, index) => context.fillRect(across(atM) - 1, down(heightsM[index]) - 1, 2, 2));
}
