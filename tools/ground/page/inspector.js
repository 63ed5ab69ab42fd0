// Picks the point under a click, marks it and lists its attributes.

import { request } from "./api.js";
import { NEAR_SHARE } from "./camera.js";
import { byId, fillList, setText } from "./dom.js";
import { formatNumber, withUnit } from "./numbers.js";

const REACH_PX = 12;
const UNITS = [
  [/^[xyz]$|_m$|^s_|amplitude$/, "m"],
  [/^cov_/, "m²"],
  [/^rcs_db$/, "dBsm"],
  [/_db$/, "dB"],
  [/_deg$/, "°"],
  [/_s$/, "s"],
];
const FLAGS = ["gap", "rejected by m3"];

export class Inspector {
  /** Of the picked point, or null. */
  position = null;

  constructor() {
    byId("close-inspector").onclick = () => this.close();
  }

  close() {
    this.position = null;
    byId("inspector").hidden = byId("marker").hidden = true;
  }

  /**
   * Opens a scattering center at a place on the screen, or else the nearest visible point of the layers,
   * or closes if there is neither.
   */
  pick(centers, layers, camera, limits, platforms, place) {
    const center = centers.nearest(camera, limits, place);
    if (center >= 0) return this.#open(centers.layer, center, centers.label(center));
    const { layer, index } = nearestOf(layers, camera, limits, place);
    if (index < 0) return this.close();
    this.#open(layer, index, platforms[layer.columns.get("platform")[index]]?.name ?? "");
  }

  #open(layer, index, title) {
    this.position = layer.position(index);
    const rows = [...layer.columns]
      .filter(([name, values]) => !["platform", "kind"].includes(name) && !Number.isNaN(values[index]))
      .map(([name, values]) => [...describe(name, values[index]), `${name}: ${layer.meanings.get(name)}`]);
    fillList(byId("attributes"), rows);
    setText(byId("inspected"), title);
    byId("inspector").hidden = false;
    this.#showPlace(this.position);
  }

  async #showPlace(position) {
    fillList(byId("place"), []);
    const query = new URLSearchParams({ x: position[0], y: position[1], z: position[2] });
    const place = await request(`place?${query}`).then(
      (response) => response.json(),
      () => null,
    );
    if (!place || position !== this.position) return;
    const [[latitude, longitude, height], [easting, northing]] = [place.geodetic, place.map_m];
    fillList(byId("place"), [
      ["latitude", `${latitude.toFixed(8)}°`],
      ["longitude", `${longitude.toFixed(8)}°`],
      ["height", `${height.toFixed(3)} m`, "Above the WGS 84 ellipsoid"],
      ["easting", `${easting.toFixed(3)} m`, place.map],
      ["northing", `${northing.toFixed(3)} m`, place.map],
    ]);
  }

  placeMarker(camera) {
    const marker = byId("marker");
    const [across, down, depth] = this.position ? camera.projector()(...this.position) : [];
    marker.hidden = !(depth > NEAR_SHARE);
    Object.assign(marker.style, { left: `${across}px`, top: `${down}px` });
  }
}

/** The layer and the index of the visible point that is nearest a place on the screen. -1 if none is near. */
export const nearestOf = (layers, camera, limits, place) =>
  layers
    .map((layer) => nearestPoint(layer, camera, limits, place))
    .reduce((one, other) => (other.squaredPx < one.squaredPx ? other : one));

function nearestPoint(layer, camera, limits, [acrossPx, downPx]) {
  const passes = layer.passing(limits);
  const [x, y, z] = ["x", "y", "z"].map((axis) => layer.columns.get(axis));
  const project = camera.projector();
  let [nearest, leastSquaredPx] = [-1, REACH_PX ** 2];
  for (let index = 0; index < passes.length; index++) {
    if (!passes[index]) continue;
    const seen = project(x[index], y[index], z[index]);
    const squaredPx = (seen[0] - acrossPx) ** 2 + (seen[1] - downPx) ** 2;
    if (squaredPx < leastSquaredPx && seen[2] > NEAR_SHARE) [nearest, leastSquaredPx] = [index, squaredPx];
  }
  return { layer, index: nearest, squaredPx: leastSquaredPx };
}

/** A column's label and value, with the unit moved from the one to the other. */
function describe(name, value) {
  if (name === "flags") return [name, FLAGS.filter((_, bit) => value & (1 << bit)).join(", ") || "none"];
  const [, unit = ""] = UNITS.find(([pattern]) => pattern.test(name)) ?? [];
  const label = name
    .replace(/_(m|db|deg|s)$/, "")
    .replace("sigma", "σ")
    .replaceAll("_", " ");
  const text = /^([xyz]|time_s)$/.test(name)
    ? value.toFixed(3).replace("-", "−")
    : formatNumber(value, unit === "°" ? 4 : 3);
  return [label, withUnit(text, unit)];
}
