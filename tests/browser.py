"""A dashboard on loopback, and a headless Chromium that can reach nothing else."""

import re
import shutil
import signal
import subprocess
from contextlib import contextmanager

from tests.helpers import COMMAND, environment, free_port, interruptible

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
PATIENCE_MS = 60_000


@contextmanager
def chromium():
    """Yield Playwright, and a browser."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright, playwright.chromium.launch(executable_path=CHROMIUM, args=[only_loopback])


@contextmanager
def dashboard(*arguments):
    """Yield a function that opens a new tab on a running dashboard, which Ctrl-C must then stop."""
    from playwright.sync_api import expect

    port = free_port()
    command = [*COMMAND, "dashboard", *map(str, arguments), "--port", str(port), "--no-browser"]
    with (
        interruptible(),
        subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE, text=True) as server,
    ):
        try:
            assert f"http://127.0.0.1:{port}" in server.stdout.readline()
            with chromium() as (playwright, browser):
                window = browser.new_context(viewport={"width": 1400, "height": 1000})
                window.set_default_timeout(PATIENCE_MS)
                expect.set_options(timeout=PATIENCE_MS)

                def open_tab(device=None):
                    page = browser.new_page(**playwright.devices[device]) if device else window.new_page()
                    page.goto(f"http://127.0.0.1:{port}")
                    expect(page.locator(".status")).to_contain_text("day 0 of")
                    return page

                yield open_tab
                server.send_signal(signal.SIGINT)
                assert server.wait(PATIENCE_MS / 1000) == 130
        finally:
            server.kill()


def expect(locator):
    """Playwright's own, which the default tests do without."""
    from playwright.sync_api import expect

    return expect(locator)


def press(page, name):
    page.get_by_role("button", name=name).click()


def day(page):
    return float(re.search(r"day ([\d.]+) of", page.locator(".status").inner_text())[1])
