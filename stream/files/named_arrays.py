"""A user's arrays in an `.npz` or MATLAB file: their names in any letter case, their axes in any order."""

import difflib
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from stream import events
from stream.files import archive, matlab

_MOST_NAMED = 8
_NEAR_NAME = 0.5


class Stored(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def read(self) -> NDArray[Any]: ...

    def take(self, index: tuple[Any, ...]) -> NDArray[Any]: ...


def is_npz(path: Path) -> bool:
    return path.suffix.lower() == ".npz"


def is_matlab(path: Path) -> bool:
    return path.suffix.lower() == ".mat"


def kind_of(path: Path) -> str:
    return matlab.KIND if is_matlab(path) else archive.KIND


def list_named(path: Path) -> Mapping[str, Stored]:
    if is_matlab(path):
        from stream.files.matlab_arrays import list_variables

        return list_variables(path)
    return archive.list_arrays(path)


def by_key(
    path: Path, stored: Mapping[str, Stored], needed: Sequence[str], optional: Collection[str]
) -> dict[str, Stored]:
    """The arrays of these keys. Any other is named, since it may be one of them misspelled."""
    keys, found, unknown = [*needed, *optional], dict[str, str](), []
    for name in sorted(stored, key=lambda name: name not in keys):
        if (key := name.strip().lower()) not in keys:
            unknown.append(name)
        elif found.setdefault(key, name) != name:
            raise InputError(f"it has both {found[key]} and {name}; remove or rename one")
    absent = [key for key in keys if key not in found]
    guesses = [_with_nearest(name, absent) for name in unknown[:_MOST_NAMED]]
    listed = ", ".join(guesses) + f" and {len(unknown) - _MOST_NAMED} more" * (len(unknown) > _MOST_NAMED)
    if missing := [key for key in needed if key not in found]:
        raise InputError(
            f"no array named {' or '.join(missing)}; it needs {', '.join(needed[:-1])} and {needed[-1]}"
            + f", and has {listed}" * bool(unknown)
        )
    if unknown:
        events.warn("input", f"{path}: unknown key{'s' * (len(unknown) > 1)}, left unread: {listed}")
    return {key: stored[name] for key, name in found.items()}


def _with_nearest(name: str, keys: Sequence[str]) -> str:
    """Keys are compared with and without their units, which short names leave out."""
    stems = {key.rpartition("_")[0] or key: key for key in keys} | dict(zip(keys, keys, strict=True))
    nearest = difflib.get_close_matches(name[:80].lower(), stems, n=1, cutoff=_NEAR_NAME)
    return repr(name[:40]) + (f" (did you mean {stems[nearest[0]]}?)" if nearest else "")


class Layout(NamedTuple):
    """How a stored array's axes go with those that are wanted."""

    places: tuple[int | None, ...]
    """For each wanted axis, the stored one. None if it lacks that one."""
    shape: tuple[int, ...]
    """The wanted one."""

    @property
    def is_reordered(self) -> bool:
        places = [place for place in self.places if place is not None]
        return places != sorted(places)

    def take(self, stored: Stored, index: Sequence[Any] = ()) -> NDArray[Any]:
        """`array[index]`, as if in the wanted shape. The index has integers, slices and at most one list."""
        index = [*index, *[slice(None)] * (len(self.shape) - len(index))]
        # Slices in place of integers keep NumPy from moving a list's axis to the front.
        kept = [slice(own, own + 1) if isinstance(own, int) else own for own in index]
        own_index = [
            kept[self.places.index(n)] if n in self.places else slice(None) for n in range(len(stored.shape))
        ]
        values = stored.take(tuple(own_index))
        return self._arranged(values)[tuple(0 if isinstance(own, int) else slice(None) for own in index)]

    def read(self, stored: Stored) -> NDArray[Any]:
        """The whole, repeated along the axes that it lacks."""
        return np.broadcast_to(self._arranged(stored.read()), self.shape)

    def _arranged(self, values: NDArray[Any]) -> NDArray[Any]:
        present = [place for place in self.places if place is not None]
        sizes = [1 if place is None else values.shape[place] for place in self.places]
        return values.transpose([*present, *(n for n in range(values.ndim) if n not in present)]).reshape(
            sizes
        )


def layout_of(shape: Sequence[int], wanted: Sequence[int], optional: Collection[int] = ()) -> Layout | None:
    """The wanted order if that fits, or else the one other that does. Axes of length 1 do not count.

    The array may lack the wanted axes that are numbered in `optional`.
    """
    fitting = [
        layout
        for layout in layouts_of(shape, len(wanted))
        if all(
            (n in optional or size == 1) if place is None else shape[place] == size
            for n, (place, size) in enumerate(zip(layout.places, wanted, strict=True))
        )
    ]
    chosen = [each for each in fitting if not each.is_reordered] or fitting
    return chosen[0]._replace(shape=tuple(wanted)) if len(chosen) == 1 else None


def layouts_of(shape: Sequence[int], axes: int) -> Iterator[Layout]:
    """Every way to take the array for one of so many axes."""
    long = [place for place, size in enumerate(shape) if size != 1]
    for places in (
        dict.fromkeys(permutations([*[None] * (axes - len(long)), *long])) if len(long) <= axes else ()
    ):
        yield Layout(places, tuple(1 if place is None else shape[place] for place in places))
