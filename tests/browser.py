"""Real Chromium, for the pages."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright
from support import PATIENCE

expect.set_options(timeout=1000 * PATIENCE // 3)
#: The shell is the same engine. The others also build a window's toolbar for each page.
_PROGRAMS = ("chromium-headless-shell", "chromium", "google-chrome")


@contextmanager
def chromium():
    if not (path := next(filter(None, map(shutil.which, _PROGRAMS)), None)):
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@contextmanager
def slow_server(page, pattern):
    """Requests to the addresses that match wait until the block ends. Yields those that wait."""
    waiting, is_slow = [], True
    page.route(pattern, lambda route: waiting.append(route) if is_slow else route.continue_())
    yield waiting
    is_slow = False
    for route in waiting:
        route.continue_()


@contextmanager
def page_at(browser, url, width=1280, also=(), **options):
    """On leaving, no script may have failed, and only its own site and `also` been asked."""
    page, faults = browser.new_page(viewport={"width": width, "height": 900}, **options), []
    page.set_default_timeout(1000 * PATIENCE)
    home = (url.partition("#")[0], *also)
    # This turns interception on before the page loads, so that no request can slip past a route
    # that a test adds a moment before it.
    page.route("**/no-such-address", lambda route: route.abort())
    page.on("pageerror", faults.append)
    page.on("request", lambda sent: sent.url.startswith(home) or faults.append(sent.url))
    page.goto(url)
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.close()
    assert not faults
