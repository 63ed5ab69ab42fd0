// The buttons that save: the cloud, which the server writes, and a screenshot, which is made here.

import { request } from "./api.js";
import { byId, element } from "./dom.js";

const LEGEND = { left: 16, top: 20, width: 180, line: 17 };

/** With `shown`, {limits, rejected}, only those points. */
export async function saveCloud(layerName, suffix, shown) {
  const query = shown ? `?${new URLSearchParams({ shown: JSON.stringify(shown) })}` : "";
  download(await (await request(layerName + suffix + query)).blob(), `ifsar-${layerName}${suffix}`);
}

/** The stage as it is seen, with the legends drawn in so that the picture stands on its own. */
export function savePicture(scales, centers) {
  const { width, height } = byId("backdrop");
  const canvas = element("canvas", { width, height });
  const context = canvas.getContext("2d");
  for (const id of ["backdrop", "rejected", "cloud", "centers", "overlay"]) {
    if (!byId(id).hidden) context.drawImage(byId(id), 0, 0, width, height);
  }
  context.scale(devicePixelRatio, devicePixelRatio);
  context.translate(LEGEND.left, LEGEND.top);
  for (const scale of scales.filter(Boolean)) {
    drawLegend(context, scale);
    context.translate(0, (2 + (scale.names?.length ?? 2)) * LEGEND.line);
  }
  centers.drawLegend(context, LEGEND.line);
  canvas.toBlob((blob) => download(blob, "ifsar-screenshot.png"));
}

function drawLegend(context, { label, stops, ticks, names }) {
  const { font, color } = getComputedStyle(document.body);
  Object.assign(context, { font, fillStyle: color, textAlign: "left" });
  context.fillText(label, 0, 0);
  names?.forEach((name, platform) => {
    context.fillStyle = stops[platform];
    context.fillText(`● ${name}`, 0, (platform + 1) * LEGEND.line);
  });
  if (!ticks) return;
  ticks.forEach((tick, index) => {
    context.textAlign = ["left", "center", "right"][index];
    context.fillText(tick, (index * LEGEND.width) / 2, 2 * LEGEND.line);
  });
  context.fillStyle = context.createLinearGradient(0, 0, LEGEND.width, 0);
  stops.forEach((stop, index) => context.fillStyle.addColorStop(index / (stops.length - 1), stop));
  context.fillRect(0, 9, LEGEND.width, 9);
}

function download(blob, name) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
