"""The GLRT mosaic, and the notes that a tab gets, of a made-up tiled flight."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from stream.store import Store
from tests.stream.tiled import CORNER_M, ROWS, TILE_M, reflector_m, strip, strip_step
from tests.tools.ground.viewing import ring_batch
from tools.ground.glrt import GlrtLayer
from tools.ground.glrt_mosaic import MOST_CELLS, GlrtMosaic
from tools.ground.parcels import Run, pack_run, read_header


def pictured(step):
    return next(batch for batch in strip_step(step) if batch.quicklook)


def level_at(picture, position_m):
    cell_m = picture.side_m / picture.pixels
    east, north, _ = np.subtract(position_m, picture.center_m) / cell_m
    return picture.levels[int(picture.rows / 2 - north) * picture.pixels + int(picture.pixels / 2 + east)]


@pytest.mark.parametrize("steps", [range(8), range(8, -9, -1), [0, 1, 2, 3, 900, -2001]])
def test_reflectors_keep_their_place_and_brightness_however_the_site_grows(steps):
    mosaic = GlrtMosaic()
    for batch in map(pictured, steps):
        mosaic.add(batch.quicklook, batch.quicklook.placement, batch.tile_m)
    picture = mosaic.picture()
    assert len(picture.levels) == picture.rows * picture.pixels <= MOST_CELLS
    assert [level_at(picture, reflector_m(step, step % ROWS)) for step in steps] == [255] * len(steps)
    assert picture.levels.count(255) == picture.looks == len(steps)
    assert {azimuth for azimuth, level in zip(picture.azimuths, picture.levels, strict=True) if level} == {
        192
    }
    assert picture.center_m[2] == CORNER_M[2]


def test_a_quicklook_shows_only_its_own_tile():
    mosaic = GlrtMosaic()
    assert mosaic.picture() is None
    for batch in map(pictured, range(4)):
        mosaic.add(batch.quicklook, batch.quicklook.placement, batch.tile_m)
    assert np.count_nonzero(list(mosaic.picture().levels)) * mosaic.cell_m**2 == 4 * TILE_M**2


def test_senseless_tiles_are_left_out_and_a_spotlight_joins_the_mosaic(store, tmp_path):
    def shown():
        while (answer := layer.advance()).more:
            pass
        return answer.image

    layer, batch = GlrtLayer(partial(Store.open, tmp_path / "flight.db")), pictured(0)
    store.append(0, replace(ring_batch(4), quicklook=pictured(2).quicklook))
    assert (shown().looks, shown().rows) == (1, None)
    for tile_m in ((1.0, 0.0, 0.0, 1.0), (0.0, 0.0, 0.0, 0.0), (-1e300, 1e300, 0.0, 1.0), batch.tile_m):
        store.append(0, replace(batch, tile_m=tile_m))
    assert shown().looks == 2
    assert [level_at(shown(), reflector_m(step, step)) for step in (0, 2)] == [255, 255]
    store.append(0, replace(batch, tile_m=(-9e8, 9e8, -9e8, 9e8)))
    assert len(shown().levels) <= MOST_CELLS


def test_a_tab_is_told_of_a_few_batches_a_step_and_gets_every_point():
    batches = strip(range(10), looks=20)[:-3]
    run = Run([], [(cursor, 0, batch) for cursor, batch in enumerate(batches, 1)], len(batches), False)
    header = read_header(pack_run(run, ()))
    notes = header.batches
    assert header.count == notes[-1].points_end == sum(len(batch.points) for batch in batches)
    assert len(notes) <= 4 * 10
    assert [note.counters["rejected_m3"] for note in notes if note.counters] == list(range(10))
    assert [note.lit_m for note in notes if note.lit_m] == [batch.lit_m for batch in batches if batch.lit_m]
    assert sum(note.has_quicklook for note in notes) == 10
    for extreme in (min, max):
        assert extreme(note.time_s for note in notes) == extreme(batch.time_s for batch in batches)
