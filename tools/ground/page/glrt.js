// The GLRT image, which the server builds from the quick-looks. See glrt.py.

import { pause, request } from "./api.js";
import { WHEEL, rampLegend, rampTexels } from "./colors.js";
import { byId, fill, setText } from "./dom.js";
import { formatNumber } from "./numbers.js";
import { TONES } from "./quicklook.js";

const BREATH_MS = 300;
/** A mosaic has up to eight times the pixels. */
const MOSAIC_BREATH_MS = 1500;
const RETRY_MS = 2000;
const HUES = rampTexels(WHEEL, 257);

export class Glrt {
  #image = null;
  #flight = null;
  #cursor = 0;
  #isFetching = false;
  #canvas = byId("glrt").querySelector("canvas");
  #onChange;

  /** `onChange` is called when the ground needs drawing again. */
  constructor(onChange) {
    this.#onChange = byId("glrt-on-ground").oninput = onChange;
    byId("show-glrt").oninput = () => {
      this.#show(this.#image);
      this.follow(this.#flight);
    };
    byId("glrt-coloring").onchange = () => this.#show(this.#image);
  }

  /** The picture to lay on the ground, if one is wanted. */
  get ground() {
    if (byId("glrt").hidden || !byId("glrt-on-ground").checked) return null;
    return { canvas: this.#canvas, centerM: this.#image.center_m, sideM: this.#image.side_m };
  }

  /** While the image is shown, fetches it until it has every quick-look that the flight has. */
  async follow(flight) {
    if (flight !== this.#flight) {
      [this.#flight, this.#cursor] = [flight, 0];
      this.#show(null);
    }
    byId("show-glrt").parentElement.hidden = flight.quicklookCursor === 0;
    if (this.#isFetching) return;
    this.#isFetching = true;
    while (byId("show-glrt").checked && this.#cursor < this.#flight.quicklookCursor) {
      const asked = this.#flight;
      // The feed reports a server that does not answer, and platforms that share no frame.
      const answer = await request("glrt")
        .then((response) => response.json())
        .catch(() => null);
      if (answer && asked === this.#flight) {
        this.#cursor = answer.cursor;
        this.#show(answer.image);
      }
      const breathMs = answer?.image?.rows ? MOSAIC_BREATH_MS : BREATH_MS;
      if (!answer?.more) await pause(answer ? breathMs : RETRY_MS);
    }
    this.#isFetching = false;
  }

  #show(image) {
    this.#image = image;
    byId("glrt").hidden = !image || !byId("show-glrt").checked;
    if (image) this.#paint(image);
    if (byId("glrt-on-ground").checked) this.#onChange();
  }

  #paint({ pixels, rows, side_m: sideM, range_db: [lowDb, highDb], looks, ...arrays }) {
    const byAzimuth = byId("glrt-coloring").value === "azimuth";
    const [levels, azimuths] = [atob(arrays.levels), atob(arrays.azimuths)];
    const picture = new ImageData(pixels, rows ?? pixels);
    picture.data.fill(255);
    for (let pixel = 0; pixel < levels.length; pixel++) {
      const [level, azimuth] = [levels.charCodeAt(pixel), azimuths.charCodeAt(pixel)];
      if (rows && level === 0) picture.data[4 * pixel + 3] = 0; // Ground that no quick-look shows.
      for (let channel = 0; channel < 3; channel++) {
        picture.data[4 * pixel + channel] = byAzimuth
          ? HUES[4 * azimuth + channel] * (level / 255) ** 1.5
          : TONES[4 * level + channel];
      }
    }
    Object.assign(this.#canvas, { width: pixels, height: picture.height });
    this.#canvas.getContext("2d").putImageData(picture, 0, 0);
    const counted = looks === 1 ? "1 look" : `${looks} looks`;
    const size = [sideM, ...(rows ? [(sideM * rows) / pixels] : [])].map((each) => formatNumber(each));
    const caption = `${size.join(" × ")} m · ${formatNumber(highDb - lowDb, 2)} dB · ${counted}`;
    setText(this.#canvas.nextElementSibling, caption);
    fill(byId("glrt-legend"), byAzimuth ? rampLegend({ stops: WHEEL, ticks: ["0", "180", "360°"] }) : []);
  }
}
