// What is known about the flights besides their points: tracks, counters, quick-looks and links.

import { Coverage } from "./coverage.js";
import { direction, minus } from "./numbers.js";
import { TiledTrack, isPosition, outlinesOf } from "./tiled-track.js";

const RATE_WINDOW_MS = 4000;
/** A tiled flight's points are fresh for this much of it. */
const FRESH_S = 0.5;

export class Flight {
  platforms = [];
  links = [];
  conditions = [];
  coverage = new Coverage();
  startS = Infinity;
  endS = -Infinity;
  /** Of the newest batch with a quick-look. */
  quicklookCursor = 0;
  /** What a spotlight flight's images are focused on, once one has said. */
  centerM = null;
  /** For each spotlight platform, its subapertures by number: {platform, number, timeS, place, rangeM, ...}. */
  #subapertures = [];
  /** For each tiled platform, its TiledTrack. */
  #tiled = [];
  #points = 0;
  #arrivals = [];
  #caughtUpMs = null;

  get isOver() {
    return this.platforms.length > 0 && this.platforms.every((platform) => platform.ended);
  }

  get isTiled() {
    return this.#tiled.length > 0;
  }

  get litRim() {
    return this.#tiled.flatMap((track) => track.litRim);
  }

  get pathRim() {
    return this.#tiled.flatMap((track) => track.pathRim);
  }

  /** The height of the ground that was lit first, if any was. */
  get groundM() {
    return this.#tiled.find((track) => track?.litRim.length > 0)?.groundM;
  }

  /** Whether a parcel's platforms are these, perhaps with more. If not, a new flight has replaced one. */
  continuesIn(parcel) {
    return this.platforms.every((platform, index) => platform.flight === parcel.platforms[index]?.flight);
  }

  append(parcel) {
    this.platforms = parcel.platforms;
    this.links = parcel.links;
    this.conditions = parcel.conditions;
    for (const batch of parcel.batches) this.#note(batch);
    this.#points += parcel.points.count;
    const nowMs = performance.now();
    if (this.#caughtUpMs !== null) this.#arrivals.push({ atMs: nowMs, points: parcel.points.count });
    else if (!parcel.more) this.#caughtUpMs = nowMs;
    this.#arrivals = this.#arrivals.filter(({ atMs }) => atMs > nowMs - RATE_WINDOW_MS);
  }

  #note(batch) {
    if (!batch.tile_m) this.#noteSpotlight(batch);
    else (this.#tiled[batch.platform] ??= new TiledTrack()).note(batch, this.#points + batch.points_end);
    if (batch.illumination) this.coverage.add(batch.platform, outlinesOf(batch), batch.illumination);
    if (batch.has_quicklook) this.quicklookCursor = batch.cursor;
    if (batch.time_s !== null) {
      this.startS = Math.min(this.startS, batch.time_s);
      this.endS = Math.max(this.endS, batch.time_s);
    }
  }

  /** Over a narrow downlink a subaperture comes in several batches, each with a part of what is noted here. */
  #noteSpotlight(batch) {
    if (isPosition(batch.center_m)) this.centerM ??= batch.center_m;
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
      subaperture.antennaM = batch.antenna_m;
      subaperture.place = minus(batch.antenna_m, this.centerM ?? [0, 0, 0]);
      subaperture.rangeM = Math.hypot(...subaperture.place);
    } else if (batch.look_deg?.every(Number.isFinite)) {
      subaperture.place ??= direction(...batch.look_deg);
    }
    if (Object.keys(batch.counters).length > 0) subaperture.counters = batch.counters;
    if (batch.has_quicklook) subaperture.quicklookCursor = batch.cursor;
  }

  /** For each platform that has any, its subapertures or its moments up to a time, in the order flown. */
  tracks(untilS = Infinity) {
    const flown = (all) => all.filter(({ timeS }) => timeS <= untilS);
    return [
      ...this.#subapertures.map((known) => flown([...known.values()]).sort((a, b) => a.number - b.number)),
      ...this.#tiled.map((track) => flown(track.moments)),
    ].filter((track) => track?.length > 0);
  }

  /** From which time, or from which of the looks in order of arrival, points are fresh. */
  freshness(untilS) {
    const tracks = this.tracks(untilS);
    if (!this.isTiled) return { fromS: Math.max(...tracks.map((track) => track.at(-1).timeS)) };
    if (untilS < Infinity) return { fromS: untilS - FRESH_S };
    // A far tile's points are seconds old when they come, so what counts is when they came.
    const stale = (track) => track.findLast(({ timeS }) => timeS <= track.at(-1).timeS - FRESH_S);
    return { fromPoint: Math.max(0, ...tracks.map((track) => stale(track)?.points ?? 0)) };
  }

  /** Points that reached this tab in a second of the last few, not counting its catching up. */
  get pointsPerS() {
    if (this.#caughtUpMs === null) return NaN;
    const spanMs = Math.min(Math.max(performance.now() - this.#caughtUpMs, 500), RATE_WINDOW_MS);
    return (1000 * this.#arrivals.reduce((sum, { points }) => sum + points, 0)) / spanMs;
  }
}
