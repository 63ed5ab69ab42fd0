"""Which axis of each of a user's arrays is which, told from their sizes."""

from collections.abc import Mapping

from onboard.errors import InputError
from stream.files import limits
from stream.files.named_arrays import Layout, Stored, layout_of, layouts_of

NEEDED = ("signal", "frequency_hz", "tx_m")
AXES = {
    "signal": ("channel", "pulse", "sample"),
    "frequency_hz": ("sample",),
    "tx_m": ("channel?", "pulse", "3"),
    "rx_m": ("channel?", "pulse", "3"),
    "reference_m": ("channel?", "pulse?"),
    "time_s": ("pulse",),
    "valid": ("channel?", "pulse?"),
    "boresight": ("pulse?", "3"),
    "sweep_travel_m": ("channel?", "pulse?", "3"),
    "beam_deg": (),
    "polarization": ("channel?",),
    "name": (),
    "origin": ("3",),
}
"""An array that is the same along an axis with a question mark may lack it."""
_TEXT_KEYS = ("polarization", "name")
_MOST_CHANNELS_A_PULSE = 4
"""With more, the two axes are the other way round."""
_LONGEST_ITEM_BYTES = 1 << 16


def find_layouts(stored: Mapping[str, Stored]) -> dict[str, Layout]:
    _check_types(stored)
    shape = stored["signal"].shape
    if sum(size > 1 for size in shape) > 3 or len(shape) < 2 or 0 in shape:
        raise InputError(f"signal has shape {shape}; save it as [channel, pulse, sample]")
    usual = Layout((None, 0, 1), (1, *shape)) if len(shape) == 2 else Layout((0, 1, 2), shape[:3])
    readings = [usual] * (len(shape) <= 3) + list(layouts_of(shape, 3))
    fitted = [(signal, _others(stored, signal)) for signal in readings]
    whole = [(signal, others) for signal, others in fitted if None not in others.values()]
    likely = [
        each for each in whole if each[0].shape[0] <= _MOST_CHANNELS_A_PULSE * each[0].shape[1]
    ] or whole
    if not likely:
        signal, others = min(fitted, key=lambda each: list(each[1].values()).count(None))
        raise _misfit(stored, next(key for key, layout in others.items() if layout is None), signal)
    signal, others = likely[0]
    if signal.is_reordered:
        signal, others = min(likely, key=lambda each: each[0].shape[0])
        if sum(each.shape == signal.shape for each, _ in likely) > 1:
            raise InputError(
                f"signal has shape {shape}, which leaves open which axis is which; "
                "transpose it to [channel, pulse, sample]"
            )
    channels, pulses, samples = signal.shape
    limits.check_count(channels, limits.CHANNELS, "channels", "check the order of the axes")
    limits.check_count(samples, limits.SAMPLES, "samples in a pulse", "cut them to the scene's ranges")
    limits.check_count(channels * pulses, limits.HELD_PULSES, "pulses in all channels", "split the flight")
    return {"signal": signal} | {key: layout for key, layout in others.items() if layout}


def describe_order(key: str, layout: Layout) -> str:
    names = {place: axis.rstrip("?") for place, axis in zip(layout.places, AXES[key], strict=True)}
    return f"{key} as [{', '.join(names[place] for place in sorted(n for n in names if n is not None))}]"


def _sizes(key: str, signal: Layout) -> tuple[int, ...]:
    sizes = dict(zip((*AXES["signal"], "3"), (*signal.shape, 3), strict=True))
    return tuple(sizes[axis.rstrip("?")] for axis in AXES[key])


def _others(stored: Mapping[str, Stored], signal: Layout) -> dict[str, Layout | None]:
    return {
        key: layout_of(
            stored[key].shape, _sizes(key, signal), [n for n, axis in enumerate(axes) if "?" in axis]
        )
        for key, axes in AXES.items()
        if key in stored and key != "signal"
    }


def _misfit(stored: Mapping[str, Stored], key: str, signal: Layout) -> InputError:
    if not AXES[key]:
        content = "text" if key == "name" else "number"
        return InputError(f"{key} has shape {stored[key].shape}; save one {content} for the flight")
    return InputError(
        f"{key} has shape {stored[key].shape}, but signal calls for {_sizes(key, signal)}; "
        f"save it with the axes [{', '.join(AXES[key]).replace('?', '')}]"
    )


def _check_types(stored: Mapping[str, Stored]) -> None:
    for key, array in stored.items():
        kinds, content = ("US", "text") if key in _TEXT_KEYS else ("biuf", "real numbers")
        if key == "signal" and array.dtype.kind != "c":
            raise InputError(f"signal has type {array.dtype}; save complex samples, I + jQ")
        if key != "signal" and (array.dtype.kind not in kinds or array.dtype.itemsize > _LONGEST_ITEM_BYTES):
            raise InputError(f"{key} has type {array.dtype}; save it as a plain array of {content}")
