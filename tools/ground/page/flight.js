// What is known about the flights besides their points: tracks, counters, quick-looks and links.

import { direction } from "./numbers.js";

const RATE_WINDOW_MS = 4000;

export class Flight {
  platforms = [];
  links = [];
  startS = Infinity;
  endS = -Infinity;
  /** Of the newest batch with a quick-look. */
  quicklookCursor = 0;
  /** For each platform, its subapertures by number: {platform, number, timeS, place, rangeM, ...}. */
  #subapertures = [];
  #arrivals = [];
  #caughtUpMs = null;

  get isOver() {
    return this.platforms.length > 0 && this.platforms.every((platform) => platform.ended);
  }

  /** Whether a parcel's platforms are these, perhaps with more. If not, a new flight has replaced one. */
  continuesIn(parcel) {
    return this.platforms.every((platform, index) => platform.flight === parcel.platforms[index]?.flight);
  }

  append(parcel) {
    this.platforms = parcel.platforms;
    this.links = parcel.links;
    for (const batch of parcel.batches) this.#note(batch);
    const nowMs = performance.now();
    if (this.#caughtUpMs !== null) this.#arrivals.push({ atMs: nowMs, points: parcel.points.count });
    else if (!parcel.more) this.#caughtUpMs = nowMs;
    this.#arrivals = this.#arrivals.filter(({ atMs }) => atMs > nowMs - RATE_WINDOW_MS);
  }

  /** Over a narrow downlink a subaperture comes in several batches, each with a part of what is noted here. */
  #note(batch) {
    const known = (this.#subapertures[batch.platform] ??= new Map());
    if (!known.has(batch.subaperture)) {
      known.set(batch.subaperture, {
        platform: batch.platform,
        number: batch.subaperture,
        timeS: batch.time_s,
      });
    }
    const subaperture = known.get(batch.subaperture);
    if (batch.antenna_m?.every(Number.isFinite)) {
      subaperture.place = batch.antenna_m;
      subaperture.rangeM = Math.hypot(...batch.antenna_m);
    } else if (batch.look_deg?.every(Number.isFinite)) {
      subaperture.place ??= direction(...batch.look_deg);
    }
    if (Object.keys(batch.counters).length > 0) subaperture.counters = batch.counters;
    if (batch.has_quicklook) this.quicklookCursor = subaperture.quicklookCursor = batch.cursor;
    if (batch.time_s !== null) {
      this.startS = Math.min(this.startS, batch.time_s);
      this.endS = Math.max(this.endS, batch.time_s);
    }
  }

  /** For each platform that has any, its subapertures up to a time, in the order flown. */
  tracks(untilS = Infinity) {
    return this.#subapertures
      .map((known) =>
        [...known.values()].filter(({ timeS }) => timeS <= untilS).sort((a, b) => a.number - b.number),
      )
      .filter((track) => track.length > 0);
  }

  /** Points that reached this tab in a second of the last few, not counting its catching up. */
  get pointsPerS() {
    if (this.#caughtUpMs === null) return NaN;
    const spanMs = Math.min(Math.max(performance.now() - this.#caughtUpMs, 500), RATE_WINDOW_MS);
    return (1000 * this.#arrivals.reduce((sum, { points }) => sum + points, 0)) / spanMs;
  }
}
