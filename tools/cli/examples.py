"""The example that ends each command's help."""

EXAMPLES = {
    "demo": "ifsar demo strip --out cloud.laz",
    "simulate": "ifsar simulate strip --out pulses.npz",
    "replay": "ifsar replay pulses.npz --publish tcp://127.0.0.1:5555 --speed 1",
    "onboard": "ifsar onboard --pulses tcp://127.0.0.1:5555 --publish tcp://127.0.0.1:5556 --journal air.db",
    "ground": "ifsar ground --points tcp://127.0.0.1:5556 --store flight.db --out cloud.laz",
    "control": "ifsar control --points tcp://HOST:5556 --key pilot.key_secret --peer air.key --m3 0.3",
    "process": "ifsar process pulses.npz --out cloud.laz --heights -2 20 --m3 0.3",
    "terrain": "ifsar terrain flight.toml --out heights.tif",
    "calibrate": "ifsar calibrate flight.toml --out calibrated.toml",
    "view": "ifsar view flight.db --flight 2",
    "export": "ifsar export flight.db --out cloud.laz --fuse",
    "info": "ifsar info flight.toml",
    "image": "ifsar image pulses.npz --out picture.png",
    "centers": "ifsar centers pulses.npz --out centers.csv",
    "tomo": "ifsar tomo stack.npz --out cloud.laz",
    "building": "ifsar building pulses.npz --out house",
    "experiment": "ifsar experiment detection --out results",
    "keys": "ifsar keys aircraft station",
    "bench": "ifsar bench station --json station.json",
}
TESTS = (
    "A return becomes a point if it passes two tests: m1, its power over the noise, must be high, and m3, "
    "the difference between the antennas' powers, must be low, as it is for a single scatterer."
)
