"""Make the manual's pictures from real reports, and the record of its first task: `python docs/make_pictures.py`.

It needs the extra `test`, Pillow and Chromium. The template plugin need not be installed.
"""

import io
import re
import shutil
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from PIL import Image
from playwright.sync_api import sync_playwright

import rddr

DOCS = Path(__file__).parent
WIDTH = 1100


def feedwater():
    """A day of a 30 m3 tank under level control. Each meter has an offset and filtered noise, and FI103 a bias."""
    random, rows = np.random.default_rng(0), np.arange(144)
    condensate, makeup = 40 + 3 * np.sin(rows / 15), 12.0 + 3 * (rows > 50)
    level, feed = np.full(145, 50.0), np.zeros(144)
    for row in rows:
        feed[row] = 52 + 0.4 * (level[row] - 50)
        level[row + 1] = level[row] + (condensate[row] + makeup[row] - feed[row]) / 6 / 30 * 100
    errors = random.normal(0, 0.6, (144, 6))
    for row in rows[1:]:
        errors[row] += 0.5 * errors[row - 1]
    errors = (errors + random.normal(0, 0.5, 6)) * [0.5, 0.2, 0.3, 0.6, 0.32, 0.22]
    true = np.column_stack((condensate, makeup, level[:-1], feed, 0.6 * feed, 0.4 * feed))
    times = pd.date_range("2025-03-13 06:00", periods=144, freq="10min", name="Time")
    record = pd.DataFrame(true + errors, times, ["FI101", "FI102", "LI101", "FI103", "FI104", "FI105"])
    record.loc["2025-03-13 20:00":, "FI103"] += 3.5
    text = record.to_csv(sep=";", decimal=",", float_format="%.2f", date_format="%d.%m.%Y %H:%M", lineterminator="\n")
    (DOCS / "feedwater.csv").write_text(f"Feedwater tank (simulated data)\n{text}", "utf-8")
    case = re.findall(r"```toml\n(.*?)```", (DOCS / "your-own-plant.md").read_text("utf-8"), re.S)[0]
    return rddr.reconcile(rddr.Case(**tomllib.loads(case)), DOCS / "feedwater.csv")


def template():
    """The template's example, with its class as a black box."""
    folder = DOCS.parent / "simulators/template/rddr_tank"
    case = rddr.load_case(folder / "examples/tank")
    model = {"kind": "python", "target": f"{folder / '__init__.py'}:Tank", "options": {"settings": {}, "folder": ""}}
    return rddr.reconcile(case.replace({"model": model}))


def picture(page, result, parts):
    """Parts of a report, one above the other. Each runs from one element down to the top of another."""
    with TemporaryDirectory() as folder:
        result.save(folder)
        page.goto(Path(folder, "report.html").as_uri())
        page.wait_for_timeout(4000)
    whole, strips = Image.open(io.BytesIO(page.screenshot())).convert("RGB"), []
    for part in parts:
        top, bottom = (round(page.locator(each).first.bounding_box()["y"]) - 10 for each in part)
        strips.append(np.array(whole)[top:bottom])
    return Image.fromarray(np.vstack(strips)).quantize(128, Image.Quantize.FASTOCTREE)


def main():
    def example(name):
        return rddr.reconcile(rddr.load_case(name))

    def between(*titles):
        return [f":is(h2, h3):has-text('{title}')" for title in titles]

    splitter = example("c3-splitter")
    pictures = {
        "report": (splitter, [("h1", "details"), between("FI103", "AI101A")]),
        "own-plant": (feedwater(), [between("Findings", "Balance")]),
        "column": (splitter, [between("Profiles", "Global test")]),
        "steam-cycle": (example("steam-cycle"), [between("KPIs", "Flowsheet")]),
        "balance": (example("tank-farm"), [between("Totals", "Findings")]),
        "plugin": (template(), [between("LI1", "FI2")]),
    }
    with sync_playwright() as driver:
        options = ["--disable-background-networking", "--disable-component-update"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=options)
        page = browser.new_page(viewport={"width": WIDTH, "height": 12_000})
        for name, (result, parts) in pictures.items():
            picture(page, result, parts).save(DOCS / f"pictures/{name}.png", optimize=True)


if __name__ == "__main__":
    main()
