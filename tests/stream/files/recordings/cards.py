"""A recorder's memory card, made the slow way: every sample has its own time and its own antennas."""

import json

import numpy as np

from onboard import PulseBlock
from stream.files import open_pulses

C = 299_792_458.0
SPEED_M_PER_S = 8.0
POINTS_M = [(2.0, -20.0, 0.0), (-3.0, -26.0, 1.2), (4.0, -31.0, 0.5)]
SWEEPS = {
    "file": "sweeps.bin",
    "type": "float32",
    "order": ["sweep", "sample", "channel"],
    "samples": 256,
    "sample_rate_hz": 160e3,
    "start_hz": 5.6e9,
    "slope_hz_per_s": 2e11,
    "interval_s": 0.002,
    "first_s": 100.0,
    "delay_ns": 12.0,
}
PROFILES = {key: SWEEPS[key] for key in SWEEPS.keys() - {"start_hz", "slope_hz_per_s"}} | {
    "samples": 512,
    "sample_rate_hz": 2e9,
    "band_hz": [0.3e9, 0.8e9],
    "first_delay_ns": 90.0,
    "remove_static": False,
}
ANTENNAS = {
    "tx_m": [0.1, 0.0, 0.3],
    "rx_m": [[-0.1, 0.0, 0.3], [-0.1, 0.1, 0.15]],
    "boresight": [0.0, 0.8, 0.6],
    "beam_deg": 30.0,
}
_EAST_SOUTH_DOWN = np.array([1, -1, -1])


def place_m(time_s, lever_arm_m=(0, 0, 0)):
    """[..., 3] on a level flight to the east."""
    east_m = SPEED_M_PER_S * (np.asarray(time_s) - 100) - 2
    return east_m[..., None] * [1, 0, 0] + (0, 0, 18) + _EAST_SOUTH_DOWN * lever_arm_m


class Card:
    """`changes` are keys of the table of samples, and None removes one."""

    def __init__(self, folder, sweeps=48, *, profiles=False, antennas=ANTENNAS, starts_s=None, **changes):
        self.folder, self.path, self.antennas = folder, folder / "flight.toml", antennas
        self.name = "profiles" if profiles else "sweeps"
        self.table = (PROFILES if profiles else SWEEPS) | changes
        self.starts_s = 100 + 0.002 * np.arange(sweeps) if starts_s is None else starts_s
        self.navigation, self.top = {"file": "navigation.csv"}, {}

    def write(self, samples=None, /, **changes):
        """`changes` go into the description only."""
        self.folder.mkdir(exist_ok=True)
        (self.folder / "sweeps.bin").write_bytes(self.bytes(self.samples() if samples is None else samples))
        (self.folder / "navigation.csv").write_text(self.log())
        return self.describe(**changes)

    def describe(self, **changes):
        tables = {self.name: self.table | changes, "navigation": self.navigation, "antennas": self.antennas}
        text = _keys(self.top) + "".join(f"[{name}]\n{_keys(keys)}" for name, keys in tables.items())
        self.path.write_text(text)
        return self.path

    def log(self):
        time_s = np.arange(99.5, self.starts_s[-1] + 0.5, 0.02)
        rows = [
            f"{t:.3f},{x:.6f},{y:.6f},{z:.6f},0,0,90\n"
            for t, (x, y, z) in zip(time_s, place_m(time_s), strict=True)
        ]
        return "time_s,east_m,north_m,up_m,roll_deg,pitch_deg,heading_deg\n" + "".join(rows)

    def samples(self, leakage=30.0, noise=0.0):
        """[sweep, channel, sample], complex. A real recorder keeps the real part."""
        table, sweeps = self.table, np.arange(len(self.starts_s))
        since_s = np.arange(table["samples"]) / table["sample_rate_hz"]
        switched, rx_m = table.get("switched", 1), np.reshape(self.antennas["rx_m"], (-1, 3))
        rx_m = rx_m.reshape(switched, -1, 3)[sweeps // table.get("sweeps_per_turn", 1) % switched]
        time_s = self.starts_s[:, None, None] + since_s
        ends_m = place_m(time_s, self.antennas["tx_m"]), place_m(time_s, rx_m[:, :, None])
        cables_s, echo = table["delay_ns"] * 1e-9, self._pulse if self.name == "profiles" else self._beat
        total = leakage * (echo(since_s, cables_s + 1e-9) + 0.2) if leakage else 0
        for point_m in POINTS_M:
            total = total + echo(since_s, cables_s + sum(_range_m(end_m, point_m) for end_m in ends_m) / C)
        total[..., : table.get("settling_samples", 0)] = 50
        return total + noise * np.random.default_rng(1).normal(size=(*total.shape, 2)) @ [1, 1j]

    def _beat(self, since_s, delay_s):
        table = self.table
        is_back = (np.arange(len(self.starts_s)) % 2 == 1)[:, None, None] & table.get("triangular", False)
        slope = table["slope_hz_per_s"]
        turn_hz = table.get("turn_hz", table["start_hz"] + slope * table["samples"] / table["sample_rate_hz"])
        slope = np.where(is_back, -slope, slope)
        sent_hz = np.where(is_back, turn_hz, table["start_hz"]) + slope * since_s
        return np.exp(2j * np.pi * (sent_hz * delay_s - slope * delay_s**2 / 2))

    def _pulse(self, since_s, delay_s):
        """Its spectrum is `pulse_spectrum`."""
        (low_hz, high_hz), table = self.table["band_hz"], self.table
        at_s = table["first_delay_ns"] * 1e-9 + since_s
        late_s, center_hz = at_s - delay_s, (low_hz + high_hz) / 2
        carrier_hz = table.get("carrier_hz", center_hz if self.is_complex else 0)
        envelope = np.exp(-((np.pi * (high_hz - low_hz) / 4 * late_s) ** 2))
        return envelope * np.exp(2j * np.pi * (center_hz * late_s - carrier_hz * at_s))

    def pulse_spectrum(self, frequency_hz):
        """Its mean over the band is 1."""
        low_hz, high_hz = self.table["band_hz"]
        return (
            4
            / np.sqrt(np.pi)
            * np.exp(-(((frequency_hz - (low_hz + high_hz) / 2) * 4 / (high_hz - low_hz)) ** 2))
        )

    @property
    def is_complex(self):
        return "iq" in self.table["order"] or self.table["type"].startswith("complex")

    @property
    def scale(self):
        """Counts for a volt."""
        return 1 if np.dtype(self.table["type"]).kind in "fc" else 500

    def bytes(self, samples):
        table, order = self.table, self.table["order"]
        dtype = np.dtype(table["type"]).newbyteorder(">" if table.get("byte_order") == "big" else "<")
        samples = self.scale * (samples.conj() if table.get("conjugate") else samples)
        values = samples[..., None] if dtype.kind == "c" else np.stack([samples.real, samples.imag], axis=3)
        if dtype.kind in "iu":
            values = np.rint(values) + (dtype.kind == "u") * 2 ** (8 * dtype.itemsize - 1)
        axes = ["sweep", "channel", "sample", "iq"]
        absent = [axis for axis in axes if axis not in order]
        values = values.transpose([axes.index(axis) for axis in absent + order])[(0,) * len(absent)]
        records = values.astype(dtype).reshape(np.prod(values.shape[: order.index("sweep") + 1]), -1)
        before, after = (b"\xa5" * table.get(f"sweep_{end}_bytes", 0) for end in ("header", "trailer"))
        return b"H" * table.get("header_bytes", 0) + b"".join(
            before + each.tobytes() + after for each in records
        )


def _keys(table):
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items() if value is not None)


def _range_m(end_m, point_m):
    return np.linalg.norm(end_m - point_m, axis=-1)


def read(path, block_pulses=64):
    return PulseBlock.join(list(open_pulses(path).blocks(block_pulses)))


def frequencies_hz(block):
    return block.start_hz[0, 0] + block.step_hz[0, 0] * np.arange(block.signal.shape[2])


def expected_signal(block):
    """What the block's own geometry promises, by the conventions' formula."""
    frequency_hz = frequencies_hz(block)
    travel_m = 0 if block.sweep_travel_m is None else block.sweep_travel_m[:, :, None]
    moved_m = travel_m * (frequency_hz / frequency_hz.mean() - 1)[:, None]
    signal = 0
    for point_m in POINTS_M:
        range_m = (
            sum(_range_m(end_m[:, :, None] + moved_m, point_m) for end_m in (block.tx_m, block.rx_m)) / 2
        )
        signal = signal + np.exp(-4j * np.pi * frequency_hz * (range_m - block.reference_m[..., None]) / C)
    return signal


def error_db(signal, expected):
    """As an image sees it: under a taper, and without the nearest eighth of the ranges, where leakage was."""
    samples = signal.shape[-1]
    profiles = np.fft.fftshift(np.fft.ifft([signal - expected, expected] * np.hanning(samples)), axes=-1)
    error, whole = (np.linalg.norm(each[..., samples // 8 :]) for each in profiles)
    return 20 * np.log10(error / whole)
