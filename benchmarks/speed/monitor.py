"""What the monitor costs, and whether that grows with its history.

    python benchmarks/speed/monitor.py [EXAMPLE [SAMPLES]]

The example's simulated record is repeated, with later times, into a CSV file that the monitor follows. Times are the
process's CPU time. The page's is that of a whole refresh, with every chart at its longest span. Needs psutil.
"""

import sys
import tempfile
from pathlib import Path
from statistics import median
from time import process_time

import numpy as np
import pandas as pd
import psutil

import rddr
from rddr._data import read_record
from rddr._tools.monitor._opening import open_monitor
from rddr._tools.monitor.web._app import build_app
from rddr._tools.monitor.web._layout import SPANS

BLOCK = 2500


def refresh_request(client, tags):
    """What the browser posts each second."""
    callback = max(client.get("/_dash-dependencies").json, key=lambda each: len(each["output"]))
    outputs = [
        dict(zip(("id", "property"), each.split("."), strict=True)) for each in callback["output"][2:-2].split("...")
    ]
    values = {"tag": 0, "inferred": tags, "span": SPANS[-1]}
    inputs = [each | {"value": values.get(each["id"])} for each in callback["inputs"]]
    return {
        "output": callback["output"],
        "outputs": outputs,
        "inputs": inputs,
        "state": callback["state"],
        "changedPropIds": [],
    }


def page_seconds(client, request):
    began = process_time()
    assert client.post("/_dash-update-component", json=request).status_code == 200
    return process_time() - began


def main(example="recycle-network", samples="100000"):
    case = rddr.load_case(example)
    record = read_record(case).readings
    times = pd.date_range("2000-01-01", periods=int(samples), freq=record.index[1] - record.index[0], name="time")

    def rows(first):
        block = times[first : first + BLOCK]
        return record.iloc[(first + np.arange(len(block))) % len(record)].set_axis(block)

    bare, first_rows, began = rddr.Reconciler(case), rows(0).to_dict("index"), process_time()
    for time, readings in first_rows.items():
        bare.step(time, readings)
    solve = (process_time() - began) / len(first_rows)
    print(f"{example}: Reconciler.step alone takes {1e3 * solve:.2f} ms a sample")
    print("  samples  ms a sample  over step  page, ms  memory, MB  store, MB")

    with tempfile.TemporaryDirectory() as folder:
        file, store = Path(folder, "plant.csv"), Path(folder, "store.sqlite")
        with open_monitor(case.replace({"data.file": str(file), "monitor.source": "follow"}), store) as monitor:
            client = build_app(monitor).server.test_client()
            request = refresh_request(client, len(case.tags) if len(monitor.setup.unmeasured) else None)
            for number, first in enumerate(range(0, len(times), BLOCK), 1):
                (block := rows(first)).to_csv(file, mode="a", header=not first)
                began, done = process_time(), first + len(block)
                while monitor.store.last_number() < done:
                    monitor.advance()
                each = (process_time() - began) / len(block)
                page = median(page_seconds(client, request) for _ in range(7))
                if number in (1, 2, 4) or number % 10 == 0 or done == len(times):
                    memory, size = psutil.Process().memory_info().rss / 1e6, store.stat().st_size / 1e6
                    print(
                        f"{done:9,}{1e3 * each:13.2f}{each / solve:11.2f}{1e3 * page:10.0f}{memory:12.0f}{size:11.0f}",
                        flush=True,
                    )


if __name__ == "__main__":
    main(*sys.argv[1:])
