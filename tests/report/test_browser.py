import html
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=500,900 --virtual-time-budget=5000"
)
# The page's policy blocks every request and reports it. One for a local file shows that it does.
PROBE = """<script>
const seen = {requests: [], errors: []};
addEventListener("securitypolicyviolation", (event) => seen.requests.push(event.blockedURI));
addEventListener("error", (event) => seen.errors.push(event.message));
addEventListener("load", () => {
  window.Blob = function (parts) { seen.svg = parts[0]; };
  URL.createObjectURL = () => "#";
  HTMLAnchorElement.prototype.click = function () { seen.file = this.download; };
  document.querySelector("#figure-forest button:not([hidden])").click();
  seen.text = document.body.innerText;
  seen.overflow = document.documentElement.scrollWidth - document.documentElement.clientWidth;
  seen.heights = [...document.querySelectorAll("svg")].map((svg) => svg.clientHeight);
  seen.loaded = performance.getEntriesByType("resource").map((entry) => entry.name);
  new Image().src = "control.png";
  setTimeout(() => (document.body.textContent = "SEEN" + JSON.stringify(seen) + "SEEN"), 1000);
});
</script>"""


def test_a_browser_shows_the_report_and_makes_no_request(page, tmp_path):
    browsers = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if (browser := next(filter(None, browsers), None)) is None:
        pytest.skip("Chromium is not installed")
    file = tmp_path / "report.html"
    file.write_text(page.html.replace("<link", PROBE + "<link", 1), encoding="utf-8")
    flags = [*FLAGS.split(), f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    done = subprocess.run(
        [browser, *flags, file.as_uri()], capture_output=True, encoding="utf-8", timeout=120
    )
    found = re.search("<body>SEEN(.*)SEEN", done.stdout, re.DOTALL)
    assert found, done.stderr
    seen = json.loads(html.unescape(found[1]))
    assert seen["requests"] == ["file"]
    assert seen["loaded"] == seen["errors"] == []
    assert "3 of 4 columns were selected for died: count, dose and stage." in seen["text"]
    assert seen["overflow"] == 0
    assert len(seen["heights"]) == len(page.labels)
    assert min(seen["heights"]) > 50
    assert seen["file"] == "forest.svg"
    assert "stage[III]" in ElementTree.fromstring(seen["svg"]).itertext()
