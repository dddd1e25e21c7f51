"""The report in headless Chromium, and scripts/plot.py. FLUIDGPS names the binary."""

import json
import os
import re
import subprocess
import sys
from html import unescape
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).resolve().parent.parent
CHROMIUM = (
    "chromium --headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
).split() + ["--no-sandbox"] * (os.getuid() == 0)

# Added to a copy of the page, to tell what the browser has made of it.
PROBE = """<script>
const figures = [...document.querySelectorAll("figure > svg")];
const isOutside = (inner, outer) => inner.left < outer.left - 1 || inner.right > outer.right + 1
    || inner.top < outer.top - 1 || inner.bottom > outer.bottom + 1;
document.title = JSON.stringify({
    first: document.querySelector("h1 + .verdict").innerText,
    figures: figures.filter(svg => svg.getBoundingClientRect().width > 300 && svg.querySelector("text")).length,
    clipped: figures.flatMap(svg => [...svg.querySelectorAll("text")]
        .filter(text => isOutside(text.getBoundingClientRect(), svg.getBoundingClientRect()))
        .map(text => text.textContent.trim())),
    scrolls: document.documentElement.scrollWidth > innerWidth,
    foreign: document.querySelectorAll("img, iframe").length + performance.getEntriesByType("resource").length,
});
</script>"""


def results(folder, command, config, *flags):
    arguments = [os.environ["FLUIDGPS"], command, ROOT / "configs" / f"{config}.toml", "--out", folder / "out", *flags]
    assert subprocess.run(arguments, check=False).returncode in (0, 1)
    return folder / "out"


@pytest.mark.parametrize(
    ("arguments", "verdict"),
    [
        (["run", "quickstart"], "holds"),
        (["run", "sweep"], "holds"),
        (["run", "network"], "holds"),
        (["run", "rare"], "holds"),
        (["run", "wfq", "--set", 'flow.web.name="<img src=x></svg><iframe>"'], "holds"),
        (["run", "monte-carlo", "--set", "flow.premium.claim=[{ rate = 5e6 }]"], "violated"),
        (["bounds", "hierarchy"], "bounds"),
    ],
)
@pytest.mark.parametrize("width", [1400, 500])
def test_the_report_shows_its_verdict_and_every_plot_whole(tmp_path, arguments, verdict, width):
    out = results(tmp_path, *arguments)
    page = tmp_path / "probed.html"
    page.write_text((out / "report.html").read_text() + PROBE)
    flags = [f"--user-data-dir={tmp_path / 'profile'}", f"--window-size={width},2400", "--dump-dom", page.as_uri()]
    dom = subprocess.run(CHROMIUM + flags, capture_output=True, text=True, check=True, timeout=120).stdout
    seen = json.loads(unescape(re.search("<title>(.*?)</title>", dom)[1]))
    plots = [ElementTree.parse(path) for path in (out / "plots").iterdir()]
    assert seen.pop("first").startswith(verdict)
    assert seen == {"figures": len(plots), "clipped": [], "scrolls": False, "foreign": 0}


@pytest.mark.parametrize(
    ("command", "config", "figures"),
    [
        ("run", "quickstart", {"service", "paths", "backlog", "tails"}),
        ("run", "sweep", {"service", "tails", "sweep"}),
        ("run", "trace", {"service", "paths", "backlog"}),
        ("run", "rare", {"service", "paths", "backlog", "tails"}),
        ("bounds", "hierarchy", {"service"}),
    ],
)
def test_the_plot_script_draws_what_a_folder_holds(tmp_path, command, config, figures):
    out = results(tmp_path, command, config)
    subprocess.run([sys.executable, "-W", "error", ROOT / "scripts" / "plot.py", out], check=True)
    assert {path.stem for path in (out / "figures").iterdir() if path.stat().st_size > 5000} == figures
