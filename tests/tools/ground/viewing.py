"""Stores with known points, and a browser tab that notes whatever it should not have seen."""

import base64
import io
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
from matplotlib.image import imread
from playwright.sync_api import expect

from onboard.model.points import PointBatch, QuickLook, point_dtype

PATIENCE_MS = 60_000
expect.set_options(timeout=PATIENCE_MS)


def ring_batch(number, count=50, **variant):
    """Subaperture `number` looks from 10 + 40 `number` degrees, at time `number`, at a ring that high."""
    points = np.zeros(count, point_dtype(**variant))
    around = np.linspace(0, 2 * np.pi, count, endpoint=False)
    points["x"], points["y"], points["z"] = 4 * np.cos(around), 4 * np.sin(around), number
    points["rcs_db"], points["m3"] = np.linspace(0, -20, count), np.linspace(0, 0.2, count)
    points["sigma_range_m"], points["sigma_cross_m"], points["sigma_height_m"] = 0.002, 0.002, 0.02
    points["snr_db"], points["elevation_deg"], points["azimuth_deg"] = 30, 30, (10 + 40 * number) % 360
    points["overlap"], points["resolution_m"] = 1, 0.04
    points["subaperture"], points["time_s"] = number, 1.7e9 + number
    azimuth = np.radians(10 + 40 * number)
    return PointBatch(
        subaperture=number,
        points=points,
        time_s=1.7e9 + number,
        antenna_m=(866 * float(np.cos(azimuth)), 866 * float(np.sin(azimuth)), 500.0),
        counters={"rejected_m3": 7 * number},
        quicklook=QuickLook(
            levels=np.full((4, 6), number % 256, np.uint8), range_db=(-40.0, 0.0), size_m=(8.0, 9.0)
        ),
    )


def get(url, **headers):
    parts = urlsplit(url)
    with closing(HTTPConnection(parts.netloc, timeout=60)) as connection:
        connection.request("GET", url.partition(parts.netloc)[2], headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


class Tab:
    def __init__(self, browser):
        self.page = browser.new_page(viewport={"width": 1280, "height": 720}, reduced_motion="reduce")
        self.page.set_default_timeout(PATIENCE_MS)
        self.errors, self.requests = [], []
        self.page.on("pageerror", lambda error: self.errors.append(error.stack))
        self.page.on("console", self._note)
        self.page.on("request", lambda request: self.requests.append(request.url))

    def _note(self, message):
        if message.type == "error" or "INVALID_" in message.text:  # WebGL's errors are only warnings.
            self.errors.append(message.text)

    def open(self, url):
        self.url = url
        self.page.goto(url)
        self.settle()

    def settle(self):
        self.page.wait_for_selector("#cloud[aria-busy=false]")

    def expect_count(self, count):
        expect(self.page.locator("#count")).to_have_text(f"{count:,}")

    def count(self):
        self.settle()
        return int(self.page.inner_text("#count").replace(",", ""))

    def pixels(self, canvas="cloud"):
        """[row, column, RGBA] of one canvas, by default the points alone."""
        self.settle()
        address = self.page.evaluate("id => document.getElementById(id).toDataURL()", canvas)
        return imread(io.BytesIO(base64.b64decode(address.partition(",")[2])))

    def lit(self):
        return int((self.pixels()[..., 3] > 0.05).sum())

    def pick_brightest(self, canvas="cloud"):
        """Clicks the most opaque pixel, and returns what the page says about the point there."""
        opacity = self.pixels(canvas)[..., 3]
        row, column = np.unravel_index(opacity.argmax(), opacity.shape)
        return self.pick(column, row)

    def pick(self, column, row):
        self.page.click("#cloud", position={"x": int(column), "y": int(row)})
        names, values = (self.page.locator(f"#attributes {tag}").all_inner_texts() for tag in ("dt", "dd"))
        return dict(zip(names, values, strict=True))

    def assert_clean(self):
        assert self.errors == []
        assert [url for url in self.requests if not url.startswith(self.url)] == []


def leading_number(text):
    return float(text.split()[0].replace("\N{MINUS SIGN}", "-").rstrip("°"))
