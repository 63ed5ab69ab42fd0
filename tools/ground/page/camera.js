// An orbiting camera that keeps the target framed until the user takes over.

import { clamp, degrees, direction, dot, minus, mix, radians } from "./numbers.js";

/** Distance over half the height of the view, as for a lens of 19 degrees. */
export const FOCAL = 6;
export const NEAR_SHARE = 0.02;
const FILL = 0.9;
const EASE_MS = 130;
const STRAY_SHARE = 0.003;
const EMPTY_RADIUS_M = 5;
const FRAMING_POINTS = 4000;

/** Where each view looks from. The flat ones have no perspective, so that they can be measured. */
const VIEWS = {
  oblique: { azimuthDeg: -86, elevationDeg: 4, perspective: 1 },
  top: { azimuthDeg: -90, elevationDeg: 90, perspective: 0 },
  front: { azimuthDeg: -90, elevationDeg: 0, perspective: 0 },
  side: { azimuthDeg: 0, elevationDeg: 0, perspective: 0 },
};
const OVER_FLAT_SCENE = { azimuthDeg: -70, elevationDeg: 35 };
/** A flat site this long, and this many times as long as it is wide, is seen from its side. */
const STRIP = { lengthM: 100, slenderness: 3 };

/** The box around a layer's points, without its strays. */
export function bounds(layer) {
  const ranges = ["x", "y", "z"].map((axis) => layer.range(axis, STRAY_SHARE));
  return boxAround([0, 1].map((end) => ranges.map((range) => range[end] || 0)));
}

export function boxAround(positions) {
  const [low, high] = [Math.min, Math.max].map((extreme) =>
    [0, 1, 2].map((axis) => extreme(...positions.map((position) => position[axis]))),
  );
  const size = high.map((value, axis) => value - low[axis]);
  const radiusM = Math.hypot(...size) / 2 || EMPTY_RADIUS_M;
  return { low, high, size, radiusM, center: low.map((value, axis) => value + size[axis] / 2) };
}

export function axesOf({ azimuthDeg, elevationDeg }) {
  return {
    right: direction(azimuthDeg + 90, 0),
    up: direction(azimuthDeg, elevationDeg + 90),
    toward: direction(azimuthDeg, elevationDeg),
  };
}

/**
 * The azimuth from which a strip runs across the picture, or null if it is no strip. It faces the radar's
 * `path`, which from its own side would cover the ground that it looks at.
 */
function broadsideDeg(positions, path) {
  const mean = (term) => positions.reduce((sum, position) => sum + term(position), 0) / positions.length;
  const [meanX, meanY] = [mean(([x]) => x), mean(([, y]) => y)];
  const [xx, yy] = [mean(([x]) => (x - meanX) ** 2), mean(([, y]) => (y - meanY) ** 2)];
  const xy = mean(([x, y]) => (x - meanX) * (y - meanY));
  const [along, across] = [1, -1].map((sign) => (xx + yy + sign * Math.hypot(xx - yy, 2 * xy)) / 2);
  if (!(Math.sqrt(12 * along) > STRIP.lengthM && along > STRIP.slenderness ** 2 * across)) return null;
  const azimuthDeg = degrees(Math.atan2(2 * xy, xx - yy)) / 2 + 90;
  const usual = direction(OVER_FLAT_SCENE.azimuthDeg, 0);
  const side = path.length > 0 ? minus([meanX, meanY, 0], boxAround(path).center) : usual;
  return azimuthDeg + (dot(side, direction(azimuthDeg, 0)) < 0 ? 180 : 0);
}

export class Camera {
  /** The named view being held, or null once the user has moved. */
  view = "oblique";
  width = 1;
  height = 1;
  #pose = { ...VIEWS.oblique, x: 0, y: 0, z: 0, distanceM: 36 };
  #goal = { ...this.#pose };
  #hasFramed = false;
  #lastStepMs = null;

  get target() {
    return [this.#pose.x, this.#pose.y, this.#pose.z];
  }

  get pose() {
    return this.#pose;
  }

  get state() {
    return { view: this.view, pose: this.#goal };
  }

  set state({ view, pose }) {
    this.view = view;
    if (!view) [this.#pose, this.#goal] = [{ ...pose }, { ...pose }];
  }

  get axes() {
    return axesOf(this.#pose);
  }

  /** At the distance of the target. */
  get pixelsPerM() {
    return (FOCAL * this.height) / 2 / this.#pose.distanceM;
  }

  /** A function from a position to [across, down] in CSS pixels and its depth over the target's. */
  projector() {
    const { right, up, toward } = this.axes;
    const { x: targetX, y: targetY, z: targetZ, distanceM, perspective } = this.#pose;
    const { width, height, pixelsPerM } = this;
    return (x, y, z) => {
      const offset = [x - targetX, y - targetY, z - targetZ];
      const depth = 1 - (perspective * dot(offset, toward)) / distanceM;
      const scale = pixelsPerM / depth;
      return [width / 2 + dot(offset, right) * scale, height / 2 - dot(offset, up) * scale, depth];
    };
  }

  /** Aims from the held view, as near as shows the lit ground, the path, and the layer but its strays. */
  frame(layer, { ground, path }) {
    if (!this.view) return;
    const landmarks = [...ground, ...path];
    const own = bounds(layer);
    const points = Array.from(layer.sampleIndices(FRAMING_POINTS), (index) => layer.position(index)).filter(
      (position) => position.every((value, axis) => value >= own.low[axis] && value <= own.high[axis]),
    );
    const box = landmarks.length > 0 ? boxAround([...points, ...landmarks]) : own;
    const goal = { ...this.#goal, ...VIEWS[this.view] };
    if (this.view === "oblique" && (landmarks.length > 0 || box.size[2] < 0.4 * box.radiusM)) {
      Object.assign(goal, OVER_FLAT_SCENE);
      goal.azimuthDeg = broadsideDeg([...points, ...ground], path) ?? goal.azimuthDeg;
    }
    goal.azimuthDeg += 360 * Math.round((this.#pose.azimuthDeg - goal.azimuthDeg) / 360);
    const offsets = [...points, ...landmarks].map((position) => minus(position, box.center));
    if (offsets.length > 0) Object.assign(goal, this.#fit(offsets, box, goal));
    this.#goal = goal;
    if (!this.#hasFramed || matchMedia("(prefers-reduced-motion)").matches) this.#pose = { ...goal };
    this.#hasFramed ||= offsets.length > 0;
  }

  #fit(offsets, box, goal) {
    const { right, up, toward } = axesOf(goal);
    const [acrossM, aboveM] = [right, up].map((axis) => {
      const along = offsets.map((offset) => dot(offset, axis));
      return (Math.min(...along) + Math.max(...along)) / 2;
    });
    const needed = offsets.map((offset) => {
      const sideways = (Math.abs(dot(offset, right) - acrossM) * this.height) / this.width;
      const reachM = Math.max(sideways, Math.abs(dot(offset, up) - aboveM));
      return (FOCAL * reachM) / FILL + goal.perspective * dot(offset, toward);
    });
    const [x, y, z] = box.center.map((value, axis) => value + acrossM * right[axis] + aboveM * up[axis]);
    return { x, y, z, distanceM: Math.max(...needed, 2 * box.radiusM) };
  }

  /** Moves toward the goal, and says whether it moved. */
  step(nowMs) {
    const remaining = (key) => Math.abs(this.#goal[key] - this.#pose[key]);
    const lengthsM = remaining("x") + remaining("y") + remaining("z") + remaining("distanceM");
    const turn = radians(remaining("azimuthDeg") + remaining("elevationDeg")) + remaining("perspective");
    const gap = lengthsM / this.#pose.distanceM + turn;
    if (!(gap > 0)) {
      this.#lastStepMs = null;
      return false;
    }
    const share = 1 - Math.exp(-(nowMs - (this.#lastStepMs ?? nowMs - 16)) / EASE_MS);
    this.#lastStepMs = nowMs;
    if (gap * (1 - share) < 0.002) this.#pose = { ...this.#goal };
    else for (const key in this.#goal) this.#pose[key] = mix(this.#pose[key], this.#goal[key], share);
    return true;
  }

  orbit(acrossPx, downPx) {
    const azimuthDeg = this.#pose.azimuthDeg - 0.35 * acrossPx;
    this.#takeOver({ azimuthDeg, elevationDeg: clamp(this.#pose.elevationDeg + 0.35 * downPx, -90, 90) });
    this.#goal.perspective = 1;
  }

  pan(acrossPx, downPx) {
    const { right, up } = this.axes;
    const moved = (value, axis) => value + (downPx * up[axis] - acrossPx * right[axis]) / this.pixelsPerM;
    const [x, y, z] = this.target.map(moved);
    this.#takeOver({ x, y, z });
  }

  /** Multiplies the distance, keeping still what lies under a place on the screen. */
  zoom(factor, acrossPx = this.width / 2, downPx = this.height / 2) {
    const [fromCenterX, fromCenterY] = [acrossPx - this.width / 2, downPx - this.height / 2];
    this.pan(-fromCenterX, -fromCenterY);
    this.#takeOver({ distanceM: clamp(this.#pose.distanceM * factor, 0.01, 1e7) });
    this.pan(fromCenterX, fromCenterY);
  }

  centerOn([x, y, z]) {
    this.#takeOver({});
    Object.assign(this.#goal, { x, y, z });
  }

  /** A turn that is under way goes on, unless the changes are to the direction. */
  #takeOver(changes) {
    const { azimuthDeg, elevationDeg, perspective } = this.#goal;
    this.view = null;
    Object.assign(this.#pose, changes);
    this.#goal = { ...this.#pose, azimuthDeg, elevationDeg, perspective, ...changes };
  }
}
