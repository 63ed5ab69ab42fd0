// A tiled flight's progress, in bounded memory. Far tiles have longer subapertures, so times do not rise
// from batch to batch. The clock here is the latest time so far, and each moment has all that was known then.

import { direction, dot, minus } from "./numbers.js";

const MOST_MOMENTS = 2000;
/** The newest moments are never thinned, so that what is fresh can be told. */
const RECENT_MOMENTS = 100;
/** How long the lit ground stands when a status comes without it. */
const LIT_S = 1;
const FARTHEST_M = 1e9;
const COMPASS = Array.from({ length: 16 }, (_, index) => direction(22.5 * index, 0));

export const isPosition = (values) => values?.every((value) => value !== null && Math.abs(value) < FARTHEST_M);

export const outlinesOf = (batch) =>
  (batch.lit_m ?? []).filter((outline) => outline.length > 2 && outline.every(isPosition));

export class TiledTrack {
  /** In order of time: {platform, number, timeS, antennaM, place, rangeM, counters, lit, points, ...}. */
  moments = [];
  /** The outermost corners of all ground that was lit, and the outermost places of the radar. */
  litRim = [];
  pathRim = [];
  groundM = null;
  #antennaS = -Infinity;
  #litS = -Infinity;
  #hasPlacedQuicklooks = false;

  /** `points` is how many the tab has, up to this batch. */
  note(batch, points) {
    const last = this.moments.at(-1) ?? { platform: batch.platform, timeS: -Infinity, lit: [], isTiled: true };
    const now = { ...last, points, timeS: Math.max(last.timeS, batch.time_s ?? -Infinity) };
    if (isPosition(batch.antenna_m)) this.#noteRadar(now, batch);
    if (batch.has_quicklook) now.quicklookCursor = batch.cursor;
    const hasCounters = Object.keys(batch.counters).length > 0;
    if (hasCounters) now.counters = batch.counters;
    const lit = outlinesOf(batch);
    if (lit.length > 0) {
      const corners = lit.flat();
      [now.lit, this.#litS] = [lit, now.timeS];
      this.litRim = rim([...this.litRim, ...corners]);
      this.groundM ??= corners.reduce((sum, [, , z]) => sum + z, 0) / corners.length;
    } else if (hasCounters && now.timeS > this.#litS + LIT_S) now.lit = [];

    if (now.timeS === last.timeS) this.moments.pop();
    this.moments.push(now);
    if (this.moments.length > MOST_MOMENTS) this.#thin();
  }

  #noteRadar(now, { antenna_m: antennaM, time_s: timeS, tile_m: tileM, ...batch }) {
    if (timeS !== null && timeS > this.#antennaS) {
      [now.antennaM, this.#antennaS] = [antennaM, timeS];
      this.pathRim = rim([...this.pathRim, antennaM]);
    }
    // The look that is described is the one that is pictured, unless pictures travel apart.
    this.#hasPlacedQuicklooks ||= batch.has_quicklook;
    if (!isPosition(tileM) || (this.#hasPlacedQuicklooks && !batch.has_quicklook)) return;
    const [west, east, south, north] = tileM;
    const groundM = batch.center_m?.[2] ?? batch.lit_m?.[0]?.[0]?.[2] ?? this.groundM ?? 0;
    now.number = batch.subaperture;
    now.place = minus(antennaM, [(west + east) / 2, (south + north) / 2, groundM]);
    now.rangeM = Math.hypot(...now.place);
  }

  /** Keeps the first moment in each of some equal spans of time. */
  #thin() {
    const recent = this.moments.splice(-RECENT_MOMENTS);
    const timed = this.moments.filter(({ timeS }) => timeS > -Infinity);
    // Spans that are powers of two nest, so thinning again opens no wider gaps than it must.
    const spanS = 2 ** Math.ceil(Math.log2((timed.at(-1).timeS - timed[0].timeS) / (0.75 * MOST_MOMENTS)));
    const span = (moment) => Math.floor(moment.timeS / spanS);
    const firsts = timed.filter((each, index) => index === 0 || span(each) > span(timed[index - 1]));
    this.moments = [...firsts, ...recent];
  }
}

/** The few of the positions that lie farthest toward each point of the compass. */
function rim(positions) {
  const farthest = (toward) =>
    positions.reduce((one, other) => (dot(other, toward) > dot(one, toward) ? other : one));
  return [...new Set(COMPASS.map(farthest))];
}
