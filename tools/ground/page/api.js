// Requests to the server. Addresses are relative, so they carry the token that the page's own has.

export async function request(path) {
  const response = await fetch(`api/${path}`);
  if (!response.ok) throw new Error(await response.text());
  return response;
}

/** A parcel's header, with each layer's `arrays` by column name. The layout is described in parcels.py. */
export async function fetchParcel(path) {
  const buffer = await (await request(path)).arrayBuffer();
  const padded = (bytes) => Math.ceil(bytes / 8) * 8;
  const headerBytes = new DataView(buffer).getUint32(0, true);
  const parcel = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, headerBytes)));
  let offset = padded(4 + headerBytes);
  for (const table of [parcel.points, parcel.rejected, parcel.centers]) {
    table.arrays = new Map();
    for (const [name, kind] of table.columns) {
      const values = new (kind === "f8" ? Float64Array : Float32Array)(buffer, offset, table.count);
      table.arrays.set(name, values);
      offset += padded(values.byteLength);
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
