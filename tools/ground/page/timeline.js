// The time slider, which replays the flight or follows its newest points.

import { byId, setText } from "./dom.js";
import { clamp, mix } from "./numbers.js";

/** A replay runs in real time, unless that would take less or more than this. */
const REPLAY_S = [5, 20];

export class Timeline {
  /** Points later than this are hidden. Infinity follows the latest. */
  untilS = Infinity;
  #span = [0, 0];
  #playing = null;
  #onChange;
  #slider = byId("time");

  constructor(onChange) {
    this.#onChange = onChange;
    this.#slider.oninput = () => {
      const share = this.#slider.value / this.#slider.max;
      this.#seek(share < 1 ? mix(...this.#span, share) : Infinity, false);
    };
    byId("latest").onclick = () => this.#seek(Infinity, false);
    byId("play").onclick = () => {
      if (this.#playing) this.#seek(this.untilS, false);
      else this.#play(this.untilS < this.#span[1] ? this.untilS : this.#span[0], performance.now());
    };
  }

  get limits() {
    return this.untilS === Infinity ? [] : [{ column: "time_s", low: -Infinity, high: this.untilS }];
  }

  update({ startS, endS }) {
    this.#span = endS >= startS ? [startS, endS] : [0, 0];
    this.#slider.disabled = byId("play").disabled = !(endS > startS);
    if (this.untilS < this.#span[0] || this.untilS > this.#span[1]) this.untilS = Infinity;
    this.#show();
  }

  #play(timeS, atMs) {
    const [startS, endS] = this.#span;
    if (timeS >= endS) return this.#seek(Infinity, false);
    this.#seek(timeS, true);
    this.#playing = requestAnimationFrame((nowMs) => {
      const speed = (endS - startS) / clamp(endS - startS, ...REPLAY_S);
      this.#play(timeS + (speed * Math.max(nowMs - atMs, 0)) / 1000, nowMs);
    });
  }

  #seek(timeS, keepsPlaying) {
    cancelAnimationFrame(this.#playing);
    this.#playing = null;
    this.untilS = timeS;
    byId("play").setAttribute("aria-pressed", keepsPlaying);
    this.#show();
    this.#onChange();
  }

  #show() {
    const [startS, endS] = this.#span;
    const [elapsedS, lengthS] = [Math.min(this.untilS, endS) - startS, endS - startS];
    this.#slider.value = (lengthS > 0 ? elapsedS / lengthS : 1) * this.#slider.max;
    byId("latest").setAttribute("aria-pressed", this.untilS === Infinity);
    setText(byId("clock"), `${elapsedS.toFixed(1)} / ${lengthS.toFixed(1)} s`);
  }
}
