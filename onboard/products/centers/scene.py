"""What the search needs of a measurement, whether it came as pulses or as an image."""

from typing import NamedTuple, Protocol

from onboard.arrays import Floats, Records, Samples
from onboard.products.centers.footprints import Box
from onboard.products.centers.spectrum import Spectrum


class View(NamedTuple):
    """How a measurement's look frame and units relate to the scene's."""

    azimuth_deg: float
    elevation_deg: float
    unit: float
    """The amplitude that counts as 1."""
    center_m: tuple[float, float] = (0.0, 0.0)
    """The look frame's origin."""


class Scene(Protocol):
    """A measurement, less the centers that have been taken out of it."""

    view: View
    x_m: Floats
    y_m: Floats
    """The image's axes in the look frame, on the plane z = 0."""
    heights_m: tuple[float, float]
    """Where centers may lie."""
    samples: int
    """The complex numbers that were measured."""

    def image(self) -> Samples:
        """[antenna, y, x] tapered."""
        ...

    def noise(self, image: Samples) -> float:
        """The variance of a pixel in the image that the fits weigh by."""
        ...

    def spotlight(self, box: Box) -> Spectrum:
        """Just enough samples to describe the box."""
        ...

    def subtract(self, centers: Records) -> None: ...
