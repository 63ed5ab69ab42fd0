// Requests to the server. Addresses are relative, so they carry the token that the page's own has.

export async function request(path, options = {}) {
  const response = await fetch(`api/${path}`, options);
  if (!response.ok) throw new Error(await response.text());
  return response;
}

const padded = (bytes) => Math.ceil(bytes / 8) * 8;

/** A parcel's header, and a function that gives each array in turn. The layout is described in parcels.py. */
export async function openParcel(path) {
  const buffer = await (await request(path)).arrayBuffer();
  const headerBytes = new DataView(buffer).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, headerBytes)));
  let offset = padded(4 + headerBytes);
  const nextArray = (Kind, count) => {
    const values = new Kind(buffer, offset, count);
    offset += padded(values.byteLength);
    return values;
  };
  return [header, nextArray];
}

/** The header of a parcel of points, with each layer's `arrays` by column name. */
export async function fetchParcel(path) {
  const [parcel, nextArray] = await openParcel(path);
  for (const table of [parcel.points, parcel.rejected, parcel.centers]) {
    table.arrays = new Map();
    for (const [name, kind] of table.columns) {
      table.arrays.set(name, nextArray(kind === "f8" ? Float64Array : Float32Array, table.count));
    }
  }
  parcel.platforms = parcel.platforms.map(([name, ended, flight, , , failure]) => ({
    name,
    ended,
    flight,
    failure,
  }));
  return parcel;
}

/** What to tell the user about a failed request. `fetch` throws a TypeError when nobody answers. */
export const explain = (error) => (error instanceof TypeError ? "ifsar is not answering." : error.message);

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
