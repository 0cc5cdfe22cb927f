"""The report in Chromium, which is driven through its DevTools protocol on two pipes."""

import csv
import json
import os
import select
import shutil
import subprocess
import time
from xml.etree import ElementTree

import pytest

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)
PAUSE = 0.11
"""Chromium drops whatever a page starts beyond ten downloads a second."""
# The page's policy blocks every request and reports it.
WATCH = """window.seen = [];
addEventListener("securitypolicyviolation", (event) => seen.push(event.blockedURI));
addEventListener("error", (event) => seen.push(event.message));"""
TABLES = """[...document.querySelectorAll(".table")]
  .map((box) => [box.id, [...box.querySelectorAll("tr")]
  .map((row) => [...row.cells].map((cell) => [...cell.childNodes]
    .filter((node) => node.className !== "see").map((node) => node.textContent).join("")))])"""
SMALLEST_TEXT = """Math.min(...[...document.querySelectorAll("svg text")]
  .filter((text) => text.getBoundingClientRect().width)
  .map((text) => parseFloat(getComputedStyle(text).fontSize)
    * Math.hypot(text.getScreenCTM().a, text.getScreenCTM().b)))"""


class Browser:
    sent = 0

    def __init__(self, process, folder):
        self.process, self.folder, self.pending, self.session = process, folder, b"", None
        self.call(
            "Browser.setDownloadBehavior",
            behavior="allow",
            downloadPath=str(folder),
            eventsEnabled=True,
        )
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)["sessionId"]
        self.call("Page.enable")
        self.call("Page.addScriptToEvaluateOnNewDocument", source=WATCH)

    def send(self, method, **params):
        self.sent += 1
        message = {"id": self.sent, "method": method, "params": params}
        message |= {"sessionId": self.session} if self.session else {}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")

    def wait(self, wanted):
        while True:
            while b"\0" not in self.pending:
                assert select.select([self.process.stdout], [], [], 120)[0], "no answer"
                more = self.process.stdout.read(1 << 20)
                assert more, "Chromium ended"
                self.pending += more
            text, _, self.pending = self.pending.partition(b"\0")
            if wanted(message := json.loads(text)):
                return message

    def call(self, method, **params):
        self.send(method, **params)
        return self.wait(lambda message: message.get("id") == self.sent)["result"]

    def open(self, page, width):
        (self.folder / "report.html").write_text(page.html, encoding="utf-8")
        size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.call("Emulation.setScrollbarsHidden", hidden=True)
        self.send("Page.navigate", url=(self.folder / "report.html").as_uri())
        self.wait(lambda message: message.get("method") == "Page.loadEventFired")

    def value(self, code):
        found = self.call(
            "Runtime.evaluate", expression=code, returnByValue=True, awaitPromise=True
        )
        return found["result"]["value"]

    def download(self, selector):
        """The text of the file that a click on this element saves."""
        before, click = set(self.folder.iterdir()), f"document.querySelector({selector!r}).click()"
        time.sleep(PAUSE)
        self.send("Runtime.evaluate", expression=click, userGesture=True)
        self.wait(lambda message: message.get("params", {}).get("state") == "completed")
        (file,) = set(self.folder.iterdir()) - before
        return file.name, file.read_text(encoding="utf-8-sig")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    programs = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if (program := next(filter(None, programs), None)) is None:
        pytest.skip("Chromium is not installed")
    flags = [*FLAGS.split(), f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags]
    with subprocess.Popen(command, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Browser(process, tmp_path_factory.mktemp("downloads"))
        finally:
            process.terminate()


def test_a_browser_shows_the_report_and_makes_no_request(browser, page):
    browser.open(page, 1000)
    assert "Clear evidence: count, dose, stage." in browser.value("document.body.innerText")
    heights = browser.value(
        "[...document.querySelectorAll('.scroll svg')].map((s) => s.clientHeight)"
    )
    assert len(heights) == len(page.labels)
    assert min(heights) > 50
    name, svg = browser.download("#figure-forest button:not([hidden])")
    assert name == "forest.svg"
    assert "stage, III vs I" in ElementTree.fromstring(svg).itertext()
    assert browser.value("[...seen, ...performance.getEntriesByType('resource')]") == []
    control = (
        "new Image().src = 'control.png'; new Promise((done) => "
        "addEventListener('securitypolicyviolation', () => done(seen)))"
    )
    assert browser.value(control) == ["file"]


def test_each_download_is_the_table_that_it_sits_on(browser, pbc_page):
    def plain(cell):
        return " ".join(cell.replace("\N{MINUS SIGN}", "-").replace(",", "").split())

    browser.open(pbc_page, 1000)
    tables = dict(browser.value(TABLES))
    assert {"table-effects", "table-characteristics", "table-sensitivity"} < tables.keys()
    for name, rows in tables.items():
        file, text = browser.download(f"#{name} a[download]")
        saved = [list(map(plain, row)) for row in csv.reader(text.splitlines())]
        cut = "The CSV file has them all" in browser.value(
            f"document.getElementById({name!r}).textContent"
        )
        assert f"table-{file}" == f"{name}.csv"
        assert saved[: len(rows)] == [list(map(plain, row)) for row in rows], name
        assert (len(saved) > len(rows)) == cut, name


def test_a_phone_shows_every_digit_to_quote_and_figures_that_can_be_read(browser, pbc_page):
    browser.open(pbc_page, 360)
    overflow = (
        "[...document.querySelectorAll({!r})].map((box) => box.scrollWidth - box.clientWidth)"
    )
    for selector in ("html", ".to-quote .scroll", ".to-quote td", "#figure-forest .narrow"):
        assert set(browser.value(overflow.format(selector))) == {0}, selector
    assert browser.value(SMALLEST_TEXT.replace("svg text", "#figure-forest text")) >= 10.5
    assert browser.value(SMALLEST_TEXT) >= 9
    positions = "[...document.querySelectorAll('td, th')].map((c) => getComputedStyle(c).position)"
    assert set(browser.value(positions)) == {"static"}
