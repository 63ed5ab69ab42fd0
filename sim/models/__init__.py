"""Built-in meshes [triangle, corner, 3], in meters, facing +x with z up. Glass is left out."""

from collections.abc import Callable

from onboard.arrays import Floats
from sim.models.backhoe import backhoe
from sim.models.cars import pickup, sedan, van

MODELS: dict[str, Callable[[], Floats]] = {"backhoe": backhoe, "pickup": pickup, "sedan": sedan, "van": van}
