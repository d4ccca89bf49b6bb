"""The console in Chromium. A test fails on a console error, an outside request or a serious axe finding.

In a conftest.py: `from support.browser import browser, open_console`.
"""

import os
import re
from contextlib import suppress
from pathlib import Path

import pytest
from playwright.sync_api import Error, expect, sync_playwright

from .needs import npm_package, program

PATIENCE_MS = 45_000
expect.set_options(timeout=PATIENCE_MS)

_LOOPBACK_ONLY = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
_AXE_RUN = """async () => (await axe.run({ resultTypes: ["violations"] })).violations
    .filter((found) => ["serious", "critical"].includes(found.impact))
    .flatMap((found) => found.nodes.map((node) => `${found.id}: ${node.html} ${node.failureSummary}`))"""


class Console:
    """One browser tab on one service. `page` is Playwright's."""

    def __init__(self, context, url):
        self.url = url.rstrip("/")
        self.page = context.new_page()
        self.page.set_default_timeout(PATIENCE_MS)
        self.complaints = []
        self._expected = []
        self.page.on("console", lambda message: message.type == "error" and self._complain(message))
        self.page.on("pageerror", lambda error: self.complaints.append(f"uncaught: {error.stack}"))
        context.on("request", self._check_request)

    def _complain(self, message):
        text = f"{message.text} at {message.location['url']}"
        if not any(re.search(pattern, text) for pattern in self._expected):
            self.complaints.append(text)

    def _check_request(self, request):
        if not request.url.startswith((f"{self.url}/", f"blob:{self.url}/", "data:")):
            self.complaints.append(f"outside request: {request.url}")

    def expect_error(self, pattern):
        """Chromium logs every refused or failed request, so a test that causes one says so first."""
        self._expected.append(pattern)

    def sign_in(self, token):
        self.page.goto(self.url)
        self.button("Use a token instead").click()
        self.page.get_by_label("Token").fill(token)
        self.button("Sign in").click()
        expect(self.page.get_by_role("navigation", name="Pages")).to_be_visible()

    def go(self, address):
        """Open a page, such as "alarms?view=log", and wait until it has loaded."""
        old = self.page.query_selector("main > *")
        if self.page.url.endswith(f"#/{address}"):
            self.page.reload()
        else:
            self.page.goto(f"{self.url}/#/{address}")
            self.page.wait_for_function("(old) => !old?.isConnected", arg=old)
        expect(self.page.locator("main h1")).to_be_attached()
        expect(self.page.get_by_text("Loading…")).to_have_count(0)

    def button(self, name):
        """In the top dialog if one is open, since the rest of the page is then inert."""
        dialogs = self.page.get_by_role("dialog")
        return (dialogs.last if dialogs.count() else self.page).get_by_role("button", name=name, exact=True)

    def confirm(self, button, **fields):
        """Fill in the open dialog's fields by name, press its button, and wait until it has closed."""
        dialog = self.page.get_by_role("dialog").filter(
            has=self.page.get_by_role("button", name=button, exact=True)
        )
        for name, value in fields.items():
            control = dialog.locator(f"[name={name}]")
            is_select = control.evaluate("(control) => control.tagName") == "SELECT"
            (control.select_option if is_select else control.fill)(value)
        dialog.get_by_role("button", name=button, exact=True).click()
        expect(dialog).to_have_count(0)

    def download(self, link="Export CSV"):
        with self.page.expect_download() as started:
            self.page.get_by_role("link", name=link).click()
        return started.value.path().read_text(encoding="utf-8-sig")

    def picture(self, name, part=None, **options):
        """Retake a picture of the manual, if PLCDIAG_PICTURES names the folder for it."""
        if folder := os.environ.get("PLCDIAG_PICTURES"):
            expect(self.page.locator(".toast")).to_have_count(0)
            (part or self.page).screenshot(path=Path(folder, f"{name}.png"), **options)

    def look(self, name):
        """Check the page with axe, and save it at two widths if PLCDIAG_SCREENSHOTS names a folder."""
        self.check_access()
        if folder := os.environ.get("PLCDIAG_SCREENSHOTS"):
            size, is_whole = self.page.viewport_size, not self.page.get_by_role("dialog").count()
            for width in (420, size["width"]):
                self.page.set_viewport_size({**size, "width": width})
                self.page.wait_for_timeout(300)
                self.page.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=is_whole)

    def check_access(self, page=None):
        """Fail on a serious or critical axe finding in this page, or another, as it is now."""
        page = page or self.page
        if not page.evaluate("'axe' in window"):
            page.evaluate((npm_package("axe-core") / "axe.min.js").read_text(encoding="utf-8"))
        findings = page.evaluate(_AXE_RUN)
        assert not findings, "\n".join(findings)


def banner(console, heading):
    return console.page.locator(".banner").filter(has=console.page.get_by_role("heading", name=heading))


def inject(console, name):
    group = console.page.locator(".demo-parts details").filter(has_text=name)
    if group.get_attribute("open") is None:
        group.locator("summary").click()
    console.button(f"Inject {name}").click()


@pytest.fixture(scope="module")
def browser():
    """Skips before a test has touched anything, if Chromium or axe-core is missing."""
    executable = program("chromium")
    npm_package("axe-core")
    # Not for the session: while Playwright runs, its event loop keeps async tests from starting theirs.
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable, args=[_LOOPBACK_ONLY])
        yield chromium
        chromium.close()


@pytest.fixture
def open_console(browser):
    """`open_console(url, token=None, **context_options)`. The last page shown is checked with axe."""
    opened = []

    def open_one(url, token=None, **options):
        defaults = {
            "viewport": {"width": 1440, "height": 900},
            "locale": "en-GB",
            "timezone_id": "Europe/Bucharest",
        }
        console = Console(browser.new_context(**defaults | options), url)
        opened.append(console)
        if token:
            console.sign_in(token)
        return console

    yield open_one
    try:
        for console in opened:
            console.check_access()
            assert not console.complaints, "\n".join(console.complaints)
    finally:
        for console in opened:
            with suppress(Error):
                console.page.context.close()
