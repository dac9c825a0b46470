"""Pages in real Chromium."""

import shutil
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

import pytest

from tests.support import PATIENCE

CHROMIUM = shutil.which("chromium")
WIDE, NARROW = {"width": 1360, "height": 860}, {"width": 360, "height": 800}

in_chromium = [
    pytest.mark.slow,
    pytest.mark.skipif(CHROMIUM is None, reason="there is no Chromium; apt-get install chromium"),
]


def expect(locator):
    from playwright.async_api import expect

    expect.set_options(timeout=1000 * PATIENCE / 2)
    return expect(locator)


@asynccontextmanager
async def browsing(**options):
    """A page that may raise no error, break no policy, and ask for nothing beyond this machine."""
    from playwright.async_api import async_playwright

    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=CHROMIUM)
        page = await browser.new_page(viewport=WIDE, **options)
        page.set_default_timeout(1000 * PATIENCE / 2)
        errors, logged, asked = [], [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: logged.append(message.text))
        page.on("request", lambda request: asked.append(request.url))
        try:
            yield page
        finally:
            await browser.close()
            assert not errors
        assert not [line for line in logged if "Content Security Policy" in line]
        assert {urlsplit(url).hostname for url in asked} <= {None, "127.0.0.1"}


async def assert_fits_a_phone(page):
    await page.set_viewport_size(NARROW)
    await page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
    await page.set_viewport_size(WIDE)


async def assert_curves_are_drawn(page):
    """Each of the four charts has pixels in the first run's colour."""
    await page.wait_for_function(
        """() => [...document.querySelectorAll('.plot canvas')].filter((canvas) => {
            const { width, height } = canvas;
            const { data } = canvas.getContext('2d').getImageData(0, 0, width, height);
            return data.some((red, at) => at % 4 === 0 && red < 60 && data[at + 2] > 200);
        }).length === 4"""
    )
