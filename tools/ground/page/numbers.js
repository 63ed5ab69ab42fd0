export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const radians = (degrees) => (degrees * Math.PI) / 180;
export const degrees = (radians) => (radians * 180) / Math.PI;
export const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
export const minus = (a, b) => a.map((value, axis) => value - b[axis]);
export const mix = (from, to, share) => from + (to - from) * share;

/** The unit vector toward an azimuth, counterclockwise from +x, and an elevation. */
export function direction(azimuthDeg, elevationDeg) {
  const [azimuth, elevation] = [radians(azimuthDeg), radians(elevationDeg)];
  return [
    Math.cos(azimuth) * Math.cos(elevation),
    Math.sin(azimuth) * Math.cos(elevation),
    Math.sin(elevation),
  ];
}

/** The smallest of 1, 2 or 5 times a power of ten that is at least `size`. */
export function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [1, 2, 5, 10].find((multiple) => multiple * power >= size * (1 - 1e-9));
}

/** A range widened to round ends. One of no width is opened, so that it can be divided by. */
export function roundRange([low, high]) {
  if (!(high > low)) return [Math.floor(low || 0), Math.floor(low || 0) + 1];
  const step = roundStep((high - low) / 20);
  return [Math.floor(low / step) * step, Math.ceil(high / step) * step];
}

export const formatCount = (count) => Math.round(count).toLocaleString("en-US");

export function formatNumber(value, digits = 3) {
  if (!Number.isFinite(value)) return "–";
  const rounded = Math.abs(value) >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits));
  const isTiny = rounded !== 0 && Math.abs(rounded) < 1e-4;
  return (isTiny ? rounded.toExponential() : String(rounded)).replace(/^-/, "−");
}

export const withUnit = (text, unit) => (unit === "°" || !unit ? text + unit : `${text} ${unit}`);
