// The small image of a subaperture that the aircraft sends along with its points.

import { request } from "./api.js";
import { rampTexels } from "./colors.js";
import { byId, setText } from "./dom.js";
import { formatNumber } from "./numbers.js";

export const TONES = rampTexels(["#000000", "#0d1a2c", "#23527c", "#69b7e6", "#ffffff"]);

export class Quicklook {
  #figure = byId("quicklook");
  #wanted;
  #shown;
  #isFetching = false;

  /** Shows the image of the batch at a cursor, or none. Those that time has passed by are never fetched. */
  async show(cursor) {
    this.#wanted = cursor;
    if (this.#isFetching) return;
    this.#isFetching = true;
    try {
      while (this.#shown !== this.#wanted) {
        const wanted = this.#wanted;
        const image = wanted && (await (await request(`quicklook/${wanted}`)).json());
        this.#figure.hidden = !image?.levels;
        if (image?.levels) this.#draw(image);
        this.#shown = wanted;
      }
    } catch {
      // The feed reports a server that does not answer, and the next call tries again.
    }
    this.#isFetching = false;
  }

  #draw({ shape: [rows, columns], levels, size_m: [heightM, widthM], range_db: [lowDb, highDb] }) {
    const pixels = new ImageData(columns, rows);
    const tones = new Uint32Array(TONES.buffer);
    new Uint32Array(pixels.data.buffer).set(Array.from(atob(levels), (level) => tones[level.charCodeAt(0)]));
    const source = new OffscreenCanvas(columns, rows);
    source.getContext("2d").putImageData(pixels, 0, 0);

    // The image's own pixels need not be square on the ground.
    const [canvas, caption] = this.#figure.children;
    const pixelsPerM = (2 * Math.max(rows, columns)) / Math.max(heightM, widthM);
    Object.assign(canvas, { width: Math.ceil(widthM * pixelsPerM), height: Math.ceil(heightM * pixelsPerM) });
    canvas.getContext("2d").drawImage(source, 0, 0, canvas.width, canvas.height);
    setText(
      caption,
      `${formatNumber(widthM)} × ${formatNumber(heightM)} m · ${formatNumber(highDb - lowDb, 2)} dB`,
    );
  }
}
