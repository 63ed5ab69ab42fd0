// What points can be colored by, and the legend. A new coloring is one more entry in COLORINGS.

import { byId, element, fill } from "./dom.js";
import { formatNumber, mix, roundRange, withUnit } from "./numbers.js";

// Every ramp stays bright at both ends, because darkness already means a weak point.
const TERRAIN = ["#4f6bff", "#22b8ff", "#2fe6b8", "#b4f04a", "#ffd23f", "#ff8a3d", "#ff4f6d"];
const HEAT = ["#6a4cff", "#c04ae0", "#ff5c8a", "#ff9e45", "#fff3a0"];
export const WHEEL = ["#ff5c6c", "#ffc53f", "#6fe65a", "#2fe0d8", "#4f86ff", "#d062ff", "#ff5c6c"];
const GOOD_TO_BAD = ["#2fe6b8", "#c9ee5a", "#ffb13f", "#ff4f6d"];
const BOUNCE = ["#4f9bff", "#5fe67a", "#ff5c6c"];
const CATEGORIES = ["#5cc8ff", "#ffc857", "#ff6b9d", "#4ade9b", "#b18cff", "#ff8a4c", "#d4f06a", "#e6edf5"];
const RAMP_TEXELS = 256;

const COLORINGS = [
  { column: "z", label: "Height", unit: "m", stops: TERRAIN },
  { column: "rcs_db", label: "RCS (Pauli A)", unit: "dBsm", stops: HEAT },
  { column: "azimuth_deg", label: "Look azimuth", unit: "°", stops: WHEEL, range: [0, 360] },
  { column: "elevation_deg", label: "Look elevation", unit: "°", stops: TERRAIN },
  { column: "sigma_height_m", label: "Height error", unit: "m", stops: GOOD_TO_BAD },
  { column: "platform", label: "Platform" },
  {
    column: "pol_alpha_deg",
    label: "Polarization α",
    stops: BOUNCE,
    range: [0, 90],
    ticks: ["odd", "dipole", "even bounce"],
  },
  { column: "pol_theta_deg", label: "Polarization θ", unit: "°", stops: TERRAIN },
  { column: "looks", label: "Looks fused", unit: "", stops: HEAT },
];

/** Duller than the points' ramps, so that points stand out on the relief. */
const LAND = ["#2f6b5e", "#5b9160", "#a8b36b", "#c9a56a", "#b8826a", "#eadfd6"];
export const SURFACE_COLORINGS = [
  { column: "height_m", label: "Height", unit: "m", stops: LAND },
  { column: "brightness_db", label: "Brightness", unit: "dB", stops: ["#23272e", "#e6e9ee"] },
  { column: "coherence", label: "Coherence", unit: "", stops: ["#4b3a78", "#3f8a96", "#d9dc8a"] },
  { column: "sigma_m", label: "Height error (sigma)", unit: "m", stops: ["#3a9c86", "#c4c070", "#c25560"] },
];

const REJECTED = "#ff3df2";
/** A scale that gives every point the one color that no ramp has. */
export const rejectedScale = () => ({ column: "x", range: [0, 1], texels: rampTexels([REJECTED], 1) });

export const platformColor = (platform) => CATEGORIES[platform % CATEGORIES.length];

const channels = (color) => [1, 3, 5].map((at) => parseInt(color.slice(at, at + 2), 16));

/** RGBA bytes of `count` colors that run evenly through the stops. */
export function rampTexels(stops, count = RAMP_TEXELS) {
  const colors = stops.map(channels);
  const texel = (_, index) => {
    const place = (index * (colors.length - 1)) / Math.max(count - 1, 1);
    const [below, above] = [colors[Math.floor(place)], colors[Math.ceil(place)]];
    return [...below.map((value, channel) => mix(value, above[channel], place % 1)), 255];
  };
  return new Uint8Array(Array.from({ length: count }, texel).flat());
}

export class ColorMenu {
  /** The chosen coloring with its `range` and `texels`, and either `ticks` or `names` for a legend. */
  scale = null;
  #menu = byId("coloring");

  constructor(onChange) {
    this.#menu.append(...COLORINGS.map(({ column, label }) => new Option(label, column)));
    this.#menu.onchange = onChange;
  }

  update(layer, platforms) {
    for (const option of this.#menu.options) {
      option.disabled = layer.count > 0 && !layer.columns.has(option.value);
    }
    if (this.#menu.selectedOptions[0].disabled) this.#menu.selectedIndex = 0;
    const coloring = COLORINGS[this.#menu.selectedIndex];
    this.scale = coloring.stops ? rampScale(coloring, layer) : platformScale(coloring, platforms);
    fill(byId("legend"), this.scale.names ? nameLegend(this.scale) : rampLegend(this.scale));
  }
}

export function rampScale(coloring, layer) {
  const [low, high] = coloring.range ?? roundRange(layer.range(coloring.column, 0.01));
  const ticks = coloring.ticks ?? [
    formatNumber(low, 4),
    formatNumber((low + high) / 2, 4),
    withUnit(formatNumber(high, 4), coloring.unit),
  ];
  return { ...coloring, range: [low, high], ticks, texels: rampTexels(coloring.stops) };
}

function platformScale(coloring, platforms) {
  const names = platforms.slice(0, RAMP_TEXELS).map((platform) => platform.name);
  const stops = Array.from({ length: Math.max(names.length, 1) }, (_, platform) => platformColor(platform));
  return {
    ...coloring,
    names,
    stops,
    range: [-0.5, stops.length - 0.5],
    texels: rampTexels(stops, stops.length),
  };
}

export function rampLegend({ stops, ticks }) {
  const ramp = element("div", { className: "ramp" });
  ramp.style.background = `linear-gradient(90deg, ${stops})`;
  return [ramp, element("div", { className: "ticks" }, ...ticks.map((tick) => element("span", {}, tick)))];
}

function nameLegend({ names, stops }) {
  const entries = names.map((name, platform) => {
    const swatch = element("i");
    swatch.style.background = stops[platform];
    return element("li", { title: name }, swatch, element("span", {}, name));
  });
  return [element("ul", {}, ...entries)];
}
