// The form that changes an aircraft's processing in mid-flight. A field left empty changes nothing.

import { explain, request } from "./api.js";
import { byId, fill, setText } from "./dom.js";

export function offerControls() {
  const form = byId("control");
  form.parentElement.hidden = false;
  form.onsubmit = async (event) => {
    event.preventDefault();
    const [answer, send] = [byId("acknowledgment"), form.querySelector("button")];
    const tell = (text, accepted) => {
      setText(answer, text);
      answer.dataset.accepted = accepted;
    };
    send.disabled = true;
    tell("Sending…", "");
    try {
      const body = JSON.stringify(controlOf(form));
      const options = { method: "POST", headers: { "Content-Type": "application/json" }, body };
      const { accepted, message } = await (await request(`control/${form.aircraft.value || 0}`, options)).json();
      tell(message, accepted);
    } catch (error) {
      tell(explain(error), false);
    }
    send.disabled = false;
  };
}

export function listAircraft(links) {
  const menu = byId("control").aircraft;
  fill(
    menu,
    links.map((link, index) => new Option(link.platform ?? link.endpoint, index)),
  );
  menu.hidden = links.length < 2;
}

function controlOf(form) {
  const control = {};
  for (const name of ["heights_m", "site_m", "pfa", "m3", "downlink_bits_per_s"]) {
    const fields = [...form.querySelectorAll(`[name=${name}]`)];
    const values = fields.filter((field) => field.value !== "").map((field) => field.valueAsNumber);
    if (values.length === 0) continue;
    if (values.length < fields.length) throw new Error(`Fill in all ${fields.length} numbers of a row, or none.`);
    control[name] = fields.length > 1 ? values : values[0];
  }
  if (form.record.value) control.record = form.record.value === "start";
  return control;
}
