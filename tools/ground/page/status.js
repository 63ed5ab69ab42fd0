// The panel on the right: the current subaperture, the links, and the counters.

import { byId, element, fill, fillList, setText } from "./dom.js";
import { degrees, formatCount, formatNumber } from "./numbers.js";
import { Quicklook } from "./quicklook.js";

const REJECTION = /^rejected_/;

export class StatusPanel {
  #quicklook = new Quicklook();

  update(feed, untilS) {
    const tracks = feed.flight.tracks(untilS);
    const newest = (test) =>
      tracks.flatMap((track) => track.findLast(test) ?? []).sort((a, b) => a.timeS - b.timeS);
    this.#quicklook.show(newest((each) => each.quicklookCursor).at(-1)?.quicklookCursor);
    showSubaperture(newest((each) => each.place).at(-1));
    showLinks(feed);
    showCounters(
      newest((each) => each.counters).map((each) => each.counters),
      feed.flight.links,
    );
  }
}

function showSubaperture(subaperture) {
  byId("subaperture").hidden = !subaperture;
  if (!subaperture) return;
  const [x, y, z] = subaperture.place;
  setText(byId("subaperture-number"), String(subaperture.number));
  fillList(byId("look"), [
    ["Azimuth", `${((degrees(Math.atan2(y, x)) + 360) % 360).toFixed(1)}°`],
    ["Elevation", `${degrees(Math.atan2(z, Math.hypot(x, y))).toFixed(1)}°`],
    ...(subaperture.rangeM ? [["Range", `${formatCount(subaperture.rangeM)} m`]] : []),
  ]);
}

function showLinks({ flight, looks, trouble }) {
  const failureOf = (name) => flight.platforms.find((platform) => platform.name === name)?.failure;
  const live = flight.links.map(({ platform, endpoint, state }) => [
    platform ?? endpoint,
    state,
    failureOf(platform),
  ]);
  const stored = flight.platforms.map(({ name, ended, failure }) => [
    name,
    failure ? "failed" : ended ? "ended" : "open",
    failure,
  ]);
  const rows = trouble ? [["Station", "unreachable"]] : live.length > 0 ? live : stored;
  fill(byId("links"), rows.map(linkRow));

  const latenciesS = flight.links.map((link) => link.latency_s).filter(Number.isFinite);
  const [rateLabel, rate] = flight.isOver
    ? ["Points per s of flight", looks.count / Math.max(flight.endS - flight.startS, 0)]
    : ["Points per s", flight.pointsPerS];
  const staleS = Math.max(0, ...flight.links.map((link) => link.stale_s ?? 0));
  byId("status").classList.toggle("stale", staleS > 0 || Boolean(trouble));
  fillList(byId("rates"), [
    ...(staleS > 0 ? [["Figures are stale by", `${formatCount(staleS)} s`]] : []),
    ...(rate >= 0 && rate < Infinity ? [[rateLabel, formatCount(rate)]] : []),
    ...(latenciesS.length > 0 ? [["Latency", `${formatNumber(1000 * Math.max(...latenciesS))} ms`]] : []),
  ]);
}

function linkRow([name, state, failure]) {
  const badge = element("span", {}, state);
  badge.dataset.state = state;
  return element(
    "li",
    {},
    element("b", { title: name }, name),
    badge,
    ...(failure ? [element("small", {}, failure)] : []),
  );
}

/** Sums over the platforms. A link may repeat a counter of its processor's, which is not added again. */
function showCounters(processorCounters, links) {
  const total = (allCounters) => {
    const totals = new Map();
    for (const [name, count] of allCounters.flatMap(Object.entries))
      totals.set(name, (totals.get(name) ?? 0) + count);
    return totals;
  };
  const totals = total(processorCounters);
  for (const [name, count] of total(links.map((link) => link.counters))) {
    if (!totals.has(name)) totals.set(name, count);
  }
  const rows = [...totals].map(([name, count]) => [
    name.replace(REJECTION, "").replaceAll("_", " "),
    formatCount(count),
    name,
  ]);
  byId("counting").hidden = rows.length === 0;
  fillList(
    byId("rejections"),
    rows.filter(([, , name]) => REJECTION.test(name)),
  );
  fillList(
    byId("counters"),
    rows.filter(([, , name]) => !REJECTION.test(name)),
  );
}
