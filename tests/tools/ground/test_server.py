import base64
import json
import socket
from urllib.parse import urlsplit

import numpy as np
import pytest

from onboard.errors import IfsarError, InputError
from onboard.model.points import Cloud
from stream.files import read_cloud, write_cloud
from stream.files.clouds import CLOUD_FORMATS
from stream.status import LinkStatus
from tests.tools.ground.viewing import get, ring_batch
from tools.ground.parcels import PARCEL_POINTS, read_header
from tools.ground.server import Viewer


def parcel(url):
    """The header and the columns, unpacked as the page does it."""
    status, body = get(url)
    assert status == 200, body
    header, offset, columns = read_header(body), 4 + int.from_bytes(body[:4], "little"), {}
    for name, kind, _ in header.points.columns:
        offset += -offset % 8
        columns[name] = np.frombuffer(body, f"<{kind}", header.count, offset)
        offset += columns[name].nbytes
    return header, columns


def test_a_parcel_has_every_column_and_only_what_is_new(store, viewer):
    first, columns = parcel(viewer.url + "api/looks/0")
    for name in store.cloud().points.dtype.names:
        np.testing.assert_array_equal(columns[name], store.cloud().points[name])
    assert parcel(f"{viewer.url}api/looks/{first.cursor}")[0].count == 0
    store.append(0, ring_batch(4, count=3))
    viewer.notify()
    assert parcel(f"{viewer.url}api/looks/{first.cursor}?wait")[1]["z"].tolist() == [4, 4, 4]


def test_only_a_polarimetric_platform_has_polarimetry(store, viewer):
    store.append(store.add_platform("south"), ring_batch(0, count=5, polarimetric=True))
    _, columns = parcel(viewer.url + "api/looks/0")
    np.testing.assert_array_equal(np.isfinite(columns["pol_alpha_deg"]), columns["platform"] == 1)


def test_a_tab_that_stops_reading_holds_up_neither_the_station_nor_another_tab(store, viewer):
    for number in range(4, 44):
        store.append(0, ring_batch(number, count=10_000))
    address = urlsplit(viewer.url)
    with socket.create_connection((address.hostname, address.port)) as stalled:
        stalled.sendall(b"GET /api/looks/0 HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert stalled.recv(12) == b"HTTP/1.1 200"
        store.append(0, ring_batch(44))
        viewer.notify()
        first, _ = parcel(viewer.url + "api/looks/0")
        second, _ = parcel(f"{viewer.url}api/looks/{first.cursor}")
    assert (first.more, second.more) == (True, False)
    assert first.count < 1.5 * PARCEL_POINTS
    assert first.count + second.count == len(store.cloud().points)


def test_links_and_quicklooks_are_served(store, tmp_path):
    link = LinkStatus(endpoint="radio", state="live", latency_s=0.02)
    with Viewer(tmp_path / "flight.db", port=0, links=lambda: [link]) as viewer:
        header, _ = parcel(viewer.url + "api/looks/0")
        image = json.loads(get(f"{viewer.url}api/quicklook/{header.batches[2].cursor}")[1])
    assert list(header.links) == [link]
    assert base64.b64decode(image["levels"]) == bytes([2] * 24)
    assert (image["shape"], image["size_m"]) == ([4, 6], [8, 9])


@pytest.mark.parametrize("suffix", CLOUD_FORMATS)
def test_every_format_is_saved_and_opened_again(store, viewer, tmp_path, suffix):
    path = tmp_path / f"saved{suffix}"
    path.write_bytes(get(f"{viewer.url}api/looks{suffix}")[1])
    with Viewer(path, port=0) as reopened:
        header, columns = parcel(reopened.url + "api/looks/0")
    np.testing.assert_allclose(columns["x"], store.cloud().points["x"], atol=1e-6)
    assert [batch.look_deg for batch in header.batches] == [(10 + 40 * number, 30) for number in range(4)]


def test_an_empty_cloud_opens(tmp_path):
    write_cloud(tmp_path / "empty.ply", Cloud(ring_batch(0, count=0).points))
    with Viewer(tmp_path / "empty.ply", port=0) as viewer:
        header, _ = parcel(viewer.url + "api/looks/0")
    assert (header.count, header.more, header.platforms[0].name) == (0, False, "empty")


def test_fused_scatterers_follow_the_store_and_forget_a_replaced_flight(store, viewer, tmp_path):
    for flight, count in enumerate([12, 5]):
        store.add_platform(f"flight {flight}", endpoint="radio")
        for number in range(6):
            batch = ring_batch(number, count)
            batch.points["z"] = 1
            store.append(0, batch)
            header, columns = parcel(viewer.url + "api/fused")
        assert (header.count, set(columns["looks"])) == (count, {6})
    (tmp_path / "fused.npz").write_bytes(get(viewer.url + "api/fused.npz")[1])
    assert read_cloud(tmp_path / "fused.npz").points["looks"].tolist() == [6] * 5


@pytest.mark.parametrize("path", ["", "api/looks/0", "api/looks.csv"])
def test_a_foreign_host_or_origin_is_refused(viewer, path):
    url, own = viewer.url + path, urlsplit(viewer.url).netloc
    for host in ("example.test", "127.0.0.1.example.test:80", "example.test@localhost", ""):
        assert get(url, Host=host)[0] == 403
    for origin in ("http://example.test", "null", "http://127.0.0.1:1", f"https://{own}"):
        assert get(url, Origin=origin)[0] == 403
    assert get(url, Origin=f"http://{own}")[0] == 200
    assert get(url, Host="localhost:9000", Origin="http://localhost:9000")[0] == 200


def test_with_a_token_every_request_needs_it(store, tmp_path):
    with Viewer(tmp_path / "flight.db", port=0, token="s3/cr+et") as viewer:
        root = f"http://{urlsplit(viewer.url).netloc}/"
        for path in ("", "main.js", "api/about", "api/looks/0", "api/looks.csv"):
            statuses = [get(start + path)[0] for start in (viewer.url, root, root + "wrong/")]
            assert statuses == [200, 403, 403]


def test_only_the_page_s_own_files_are_served(viewer):
    for path in ("server.py", "..%2Fserver.py", "api/looks.exe", "api/looks/-1"):
        assert get(viewer.url + path)[0] == 404


def test_what_cannot_be_served_fails_at_the_start(viewer, tmp_path):
    with pytest.raises(InputError, match="give it a token"):
        Viewer(tmp_path / "flight.db", port=0, host="0.0.0.0")
    with pytest.raises(IfsarError, match="choose another with --port"):
        Viewer(tmp_path / "flight.db", port=urlsplit(viewer.url).port).__enter__()
    (tmp_path / "notes.txt").write_text("neither a store nor a cloud" * 10)
    with pytest.raises(InputError, match=r"notes\.txt is not an ifsar point store"):
        Viewer(tmp_path / "notes.txt", port=0).__enter__()
