// How many looks each piece of ground has had: one for each hop that the radar moved by while it was lit.

import { radians } from "./numbers.js";

/** At the default hop, two apertures that share no pulse, so that one can confirm the other. */
export const ENOUGH_LOOKS = 8;
const SIDE_CELLS = 256;
const CELLS_ACROSS_BEAM = 40;
const COLORS = { enough: "#4ade9b40", lacking: "#ffc85780" };

export class Coverage {
  /** [row from the south, column], around `#centerM`. NaN where nothing was lit. */
  #looks = null;
  #centerM;
  #cellM;
  #radarsM = [];

  get isKnown() {
    return this.#looks !== null;
  }

  /** The areas in m² that have enough looks, and that were lit but have not. */
  get areasM2() {
    const area = (test) => this.#looks.filter(test).length * this.#cellM ** 2;
    return { enough: area((looks) => looks >= ENOUGH_LOOKS), lacking: area((looks) => looks < ENOUGH_LOOKS) };
  }

  add(platform, outlines, [radarM, hopDeg, siteM, isSound]) {
    const beforeM = this.#radarsM[platform] ?? radarM;
    this.#radarsM[platform] = radarM;
    if (![...radarM, ...beforeM, hopDeg].every(Number.isFinite) || !(hopDeg > 0)) return;
    for (const outline of outlines) {
      const [xs, ys] = [0, 1].map((axis) => outline.map((corner) => corner[axis]));
      const own = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
      const box = own.map((edge, index) => [Math.max, Math.min][index % 2](edge, siteM?.[index] ?? edge));
      if (!(box[0] < box[1] && box[2] < box[3])) continue;
      this.#makeRoom(box, outline[0][2]);
      const [west, east, south, north] = box.map((edge, index) => this.#cell(edge, index >> 1));
      for (let row = south; row <= north; row++) {
        for (let column = west; column <= east; column++) {
          const [x, y] = this.#place(column + 0.5, row + 0.5);
          if (!isInside(outline, x, y)) continue;
          const [from, to] = [beforeM, radarM].map(([east, north]) => Math.atan2(north - y, east - x));
          const turnRad = Math.acos(Math.cos(to - from));
          const index = row * SIDE_CELLS + column;
          this.#looks[index] = (this.#looks[index] || 0) + (isSound ? turnRad / radians(hopDeg) : 0);
        }
      }
    }
  }

  /** Each run of alike cells in a row is one rectangle. */
  draw(pen) {
    const kindOf = (looks) => (looks >= ENOUGH_LOOKS ? "enough" : looks >= 0 ? "lacking" : null);
    const runs = { enough: [], lacking: [] };
    for (let row = 0; row < SIDE_CELLS; row++) {
      const kinds = Array.from(this.#looks.subarray(row * SIDE_CELLS, (row + 1) * SIDE_CELLS), kindOf);
      for (let start = 0, end = 1; end <= SIDE_CELLS; end++) {
        if (kinds[end] === kinds[start]) continue;
        const corners = [this.#place(start, row), this.#place(end, row)];
        runs[kinds[start]]?.push([...corners, this.#place(end, row + 1), this.#place(start, row + 1)]);
        start = end;
      }
    }
    for (const kind in runs) pen.fillAll(runs[kind], COLORS[kind]);
  }

  #place(column, row) {
    const [x, y, z] = this.#centerM;
    return [x + (column - SIDE_CELLS / 2) * this.#cellM, y + (row - SIDE_CELLS / 2) * this.#cellM, z];
  }

  #cell(placeM, axis) {
    return Math.floor((placeM - this.#centerM[axis]) / this.#cellM + SIDE_CELLS / 2);
  }

  /** When the site outgrows the grid, every four cells become one with their mean. */
  #makeRoom(box, groundM) {
    if (!this.#looks) {
      this.#looks = new Float32Array(SIDE_CELLS ** 2).fill(NaN);
      this.#centerM = [(box[0] + box[1]) / 2, (box[2] + box[3]) / 2, groundM];
      this.#cellM = Math.max(box[1] - box[0], box[3] - box[2], 1) / CELLS_ACROSS_BEAM;
    }
    const isOutside = (edge, index) =>
      Math.abs(edge - this.#centerM[index >> 1]) >= (SIDE_CELLS / 2) * this.#cellM;
    while (box.some(isOutside)) {
      const coarser = new Float32Array(SIDE_CELLS ** 2).fill(NaN);
      const halved = (at) => (at >> 1) + SIDE_CELLS / 4;
      this.#looks.forEach((looks, index) => {
        const target = halved(Math.floor(index / SIDE_CELLS)) * SIDE_CELLS + halved(index % SIDE_CELLS);
        if (looks >= 0) coarser[target] = (coarser[target] || 0) + looks / 4;
      });
      [this.#looks, this.#cellM] = [coarser, 2 * this.#cellM];
    }
  }
}

function isInside(outline, x, y) {
  let inside = false;
  outline.forEach(([toX, toY], index) => {
    const [fromX, fromY] = outline.at(index - 1);
    if (fromY > y !== toY > y && x < fromX + ((y - fromY) * (toX - fromX)) / (toY - fromY)) inside = !inside;
  });
  return inside;
}
