"""Ways to damage bytes, including some that get past a container's own checks."""

import io
import re
import zipfile

import msgpack

EXTREMES = [0, 1, -1, 255, 65_535, 65_536, 2**31 - 1, 2**32 - 1, 2**40, 2**62, 2**63 - 1, -(2**63)]
ODD_VALUES = [
    *EXTREMES,
    None,
    True,
    1e308,
    float("nan"),
    "",
    "x",
    "<f8",
    "|O",
    b"\xff",
    [],
    {},
    [[]],
    [0] * 300,
]
NUMBERS = [b"0", b"-1", b"99999", b"4294967295", b"99999999999999999999", b"1e999", b"nan", b"1e-320", b""]


def damage_bytes(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 4, 16])):
        # Most formats keep what matters near their start.
        at = rng.randrange(min(len(data), rng.choice([64, 512, 1 << 30])) + 1)
        span = rng.choice([1, 2, 4, 8, 64])
        match rng.randrange(7):
            case 0:
                data[at : at + 1] = bytes([rng.randrange(256)])
            case 1:
                data[at : at + span] = rng.randbytes(span)
            case 2:
                width = rng.choice([2, 4, 8])
                value = rng.choice(EXTREMES) % 256**width
                data[at : at + width] = value.to_bytes(width, rng.choice(["little", "big"]))
            case 3:
                del data[at : at + span]
            case 4:
                data[at:at] = data[at : at + span] * rng.choice([1, 50])
            case 5:
                del data[rng.randrange(len(data) + 1) :]
            case 6 if numbers := list(re.finditer(rb"[0-9]+(\.[0-9]+)?", bytes(data[:8000]))):
                data[slice(*rng.choice(numbers).span())] = rng.choice(NUMBERS)
    return bytes(data)


def damage_file(rng, data):
    """An archive usually gets a damaged member with a right checksum."""
    if not data.startswith(b"PK") or rng.random() < 0.3:
        return damage_bytes(rng, data)
    rebuilt = io.BytesIO()
    method = rng.choice([zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(rebuilt, "w", method) as new:
        victim = rng.choice(old.namelist())
        for name in old.namelist():
            new.writestr(name, damage_bytes(rng, old.read(name)) if name == victim else old.read(name))
    return rebuilt.getvalue()


def damage_message(rng, frames):
    frames = list(map(bytes, frames))
    index = rng.randrange(len(frames))
    match rng.randrange(6):
        case 0 | 1 | 2:
            frames[0] = msgpack.packb(_damage_value(rng, msgpack.unpackb(frames[0])))
        case 3:
            frames[0] = damage_bytes(rng, frames[0])
        case 4:
            frames[index] = damage_bytes(rng, frames[index])
        case 5:
            frames[max(1, index) : index + 1] = [frames[index]] * rng.choice([0, 2, 40])
    return frames


def _damage_value(rng, value):
    if not value or not isinstance(value, dict | list) or rng.random() < 0.05:
        return rng.choice(ODD_VALUES)
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if rng.random() < 0.1:
        del value[key]
    else:
        value[key] = _damage_value(rng, value[key])
    return value
