// The first thing on the page: the state of each aircraft's radar, processor and downlink, and its alarms.

import { byId, element, fill } from "./dom.js";

const PARTS = ["radar", "processor", "downlink"];
const UNKNOWN = { radar: "unknown", processor: "unknown", downlink: "unknown", alarms: [] };

export function showHealth({ flight, trouble }) {
  const live = flight.links.filter((link) => link.condition);
  const aircraft =
    live.length > 0
      ? live.map((link) => [link.platform ?? link.endpoint, link.condition])
      : flight.conditions.map((condition, index) => [flight.platforms[index].name, condition]);
  const named = (name) => (aircraft.length > 1 ? [element("b", {}, name)] : []);
  // With the station out of reach, whatever it said last may be untrue by now.
  const states = aircraft.map(([name, condition]) =>
    element("li", {}, ...named(name), ...PARTS.map((part) => badge(part, (trouble ? UNKNOWN : condition)[part]))),
  );
  const alarms = (cleared) =>
    aircraft.flatMap(([name, condition]) =>
      condition.alarms
        .filter((alarm) => Boolean(alarm.cleared) === cleared)
        .map((alarm) => element("li", {}, ...named(name), cleared ? past(alarm) : alarm.message)),
    );
  const unreachable = element("li", {}, "The station is not answering: check that ifsar still runs.");
  fill(byId("states"), states);
  fill(byId("alarms"), [...(trouble && live.length > 0 ? [unreachable] : []), ...alarms(false)]);
  fill(byId("cleared"), alarms(true));
  byId("cleared").parentElement.hidden = byId("cleared").children.length === 0;
  byId("health").hidden = aircraft.length === 0;
}

const past = ({ message, lasted_s: lastedS }) => `${message.split(": ")[0]} (${Math.round(lastedS)} s)`;

function badge(part, state) {
  const node = element("span", {}, `${part} ${state}`);
  Object.assign(node.dataset, { part, state });
  return node;
}
