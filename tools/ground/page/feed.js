// Follows the server: looks are appended as they come, and fused scatterers are fetched while they are shown.

import { explain, fetchParcel, pause } from "./api.js";
import { Flight } from "./flight.js";
import { Layer } from "./layer.js";

const BREATH_MS = 60;
/** As long as a step of a tiled flight, whose batches would otherwise be fetched a few at a time. */
const TILED_BREATH_MS = 200;
const FUSED_BREATH_MS = 500;
const RETRY_MS = 2000;

export class Feed {
  looks = new Layer();
  fused = new Layer();
  rejected = new Layer();
  centers = new Layer();
  flight = new Flight();
  /** What the server has to say about the platforms. */
  warning = null;
  /** Of the newest look at the surface that the server has. */
  surfaceCursor = 0;
  isLoading = true;
  /** Why the last request for looks failed, and the last for fused scatterers. Empty if they did not. */
  trouble = "";
  fusingTrouble = "";
  #cursor = 0;
  #fusedCursor = 0;
  #wantsFused = false;
  #isFetchingFused = false;
  #onPoints;
  #onStatus;

  constructor({ onPoints, onStatus }) {
    this.#onPoints = onPoints;
    this.#onStatus = onStatus;
  }

  get wantsFused() {
    return this.#wantsFused;
  }

  set wantsFused(wanted) {
    this.#wantsFused = wanted;
    this.#followFused();
  }

  get isFusing() {
    return this.#wantsFused && this.#fusedCursor < this.#cursor;
  }

  /** The next request leaves only when the last is dealt with, so nothing piles up for a slow tab. */
  async follow() {
    for (;;) {
      const parcel = await fetchParcel(`looks/${this.#cursor}${this.isLoading ? "" : "?wait"}`).catch(
        (error) => {
          this.trouble = explain(error);
        },
      );
      if (parcel) this.#take(parcel);
      this.#onStatus();
      const breathMs = this.flight.isTiled ? TILED_BREATH_MS : BREATH_MS;
      if (!this.isLoading || !parcel) await pause(parcel ? breathMs : RETRY_MS);
    }
  }

  #take(parcel) {
    this.trouble = "";
    if (!this.flight.continuesIn(parcel)) {
      for (const name of ["looks", "fused", "rejected", "centers"]) this[name] = new Layer();
      Object.assign(this, { flight: new Flight(), isLoading: true, surfaceCursor: 0 });
      this.#cursor = this.#fusedCursor = 0;
      this.#onPoints();
      return;
    }
    const isNews = parcel.batches.length > 0 || parcel.more !== this.isLoading;
    this.warning = parcel.warning;
    this.surfaceCursor = parcel.surface_cursor;
    this.looks.append(parcel.points);
    this.rejected.append(parcel.rejected);
    this.centers.append(parcel.centers);
    this.flight.append(parcel);
    this.#cursor = parcel.cursor;
    this.isLoading = parcel.more;
    this.#followFused();
    if (isNews) this.#onPoints();
  }

  /** Scatterers move as looks join them, so each answer replaces the last. */
  async #followFused() {
    if (this.#isFetchingFused) return;
    this.#isFetchingFused = true;
    while (this.isFusing) {
      const flight = this.flight;
      const parcel = await fetchParcel("fused").catch((error) => {
        this.fusingTrouble = explain(error);
      });
      if (parcel && flight === this.flight) {
        this.fusingTrouble = "";
        this.fused = new Layer();
        this.fused.append(parcel.points);
        this.#fusedCursor = parcel.cursor;
        this.#onPoints();
      }
      this.#onStatus();
      if (!parcel?.more) await pause(parcel ? FUSED_BREATH_MS : RETRY_MS);
    }
    this.#isFetchingFused = false;
  }
}
