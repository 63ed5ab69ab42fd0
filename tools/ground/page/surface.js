// The height map: fetches the chunks that changed, and keeps its switch and legend. See surface_layer.py.

import { explain, openParcel, pause } from "./api.js";
import { Chunks } from "./chunks.js";
import { SURFACE_COLORINGS, rampLegend, rampScale } from "./colors.js";
import { byId, fill, setText } from "./dom.js";
import { formatCount } from "./numbers.js";
import { Relief } from "./relief.js";

const BREATH_MS = 400;
const RETRY_MS = 2000;

export class Surface {
  /** The chosen coloring with its range, for a legend. Null unless the surface is shown. */
  scale = null;
  /** Positions that enclose what is shown. */
  rim = [];
  #fetchingTrouble = "";
  #drawingTrouble = "";
  #chunks = new Chunks();
  #relief = null;
  #feed = null;
  #flight = null;
  #cursor = 0;
  #isFetching = false;
  #switch = byId("show-surface");
  #menu = byId("surface-coloring");
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
    this.#menu.append(...SURFACE_COLORINGS.map(({ column, label }) => new Option(label, column)));
    this.#menu.onchange = () => this.#update();
    this.#switch.oninput = () => {
      this.#update();
      this.follow(this.#feed);
    };
    byId("relief").addEventListener("webglcontextlost", (event) => event.preventDefault());
    byId("relief").addEventListener("webglcontextrestored", () => {
      this.#relief = null;
      onChange();
    });
  }

  get isBehind() {
    return this.#switch.checked && this.#cursor < this.#feed?.surfaceCursor;
  }

  get trouble() {
    return this.#switch.checked ? this.#fetchingTrouble || this.#drawingTrouble : "";
  }

  /** While the surface is switched on, fetches it until it has every look that the feed has. */
  async follow(feed) {
    this.#feed = feed;
    if (feed.flight !== this.#flight) {
      [this.#flight, this.#cursor, this.#chunks, this.#fetchingTrouble] = [feed.flight, 0, new Chunks(), ""];
      this.#update();
    }
    this.#switch.parentElement.hidden = feed.surfaceCursor === 0;
    if (this.#isFetching) return;
    this.#isFetching = true;
    while (this.isBehind) {
      const asked = this.#flight;
      const [header, nextArray] = await openParcel(`surface/${this.#cursor}`).catch((error) => {
        this.#fetchingTrouble = explain(error);
        return [];
      });
      if (header && asked === this.#flight) {
        [this.#cursor, this.#fetchingTrouble] = [header.cursor, ""];
        this.#chunks.take(header, nextArray);
      }
      this.#update();
      if (!header?.more) await pause(header ? BREATH_MS : RETRY_MS);
    }
    this.#isFetching = false;
  }

  /** A canvas with the relief as the camera sees it, or null if there is none to show. */
  draw(camera) {
    if (!this.scale || this.#drawingTrouble) return null;
    try {
      this.#relief ??= new Relief(byId("relief"));
    } catch (error) {
      this.#drawingTrouble = error.message;
      return null;
    }
    this.#relief.draw(this.#chunks, camera, this.scale);
    return byId("relief");
  }

  #update() {
    const { count } = this.#chunks;
    const isShown = this.#switch.checked && count > 0;
    const coloring = SURFACE_COLORINGS[this.#menu.selectedIndex];
    const label = `Surface ${coloring.label.toLowerCase()}`;
    this.scale = isShown ? rampScale({ ...coloring, label }, this.#chunks.sample) : null;
    this.rim = isShown ? this.#chunks.rim : [];
    this.#menu.parentElement.hidden = !isShown;
    fill(byId("surface-legend"), isShown ? rampLegend(this.scale) : []);
    setText(this.#switch.nextElementSibling, formatCount(count));
    this.#onChange();
  }
}
