"""Compiles or loads the kernels ahead of time."""

from onboard.model.plan import Schedule
from onboard.model.pulses import Channel, Collection
from onboard.model.settings import Settings
from onboard.pipeline.processor import Processor
from onboard.pipeline.rehearsal import point_echoes

_SAMPLES = 32
_SCHEDULE = Schedule(
    aperture_deg=3,
    hop_deg=3,
    start_deg=0,
    direction=1,
    pulse_spacing_deg=0.1,
    center_hz=1e10,
    bandwidth_hz=5e8,
)


def warm_up(antennas: int = 2, settings: Settings | None = None) -> None:
    """Process one point, which calls every kernel that so many antennas and these settings need."""
    collection = Collection(name="warm-up", channels=tuple(map(Channel, range(antennas))), samples=_SAMPLES)
    chosen = {name: getattr(settings or Settings(), name) for name in ("autofocus", "enhance", "centers")}
    processor = Processor(collection, Settings(aperture_deg=_SCHEDULE.aperture_deg, **chosen))
    processor.push(point_echoes(_SCHEDULE, antennas, _SAMPLES, elevation_rad=0.5, antennas=antennas))
    processor.finish()
