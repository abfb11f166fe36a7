"""The peak memory of `rddr screen` on a simulated CSV file of 1,000 tags and 30,000 rows, with 20 lags.

    python benchmarks/speed/screen.py [--tags 1000] [--rows 30000] [--terms 100]

The command runs in a process of its own, and trains on nine tenths of the rows. The exit status is 1 above 4 GB.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

LIMIT = 4e9
LAGS = 20


def write_plant(path: Path, tags: int, rows: int) -> None:
    """Autocorrelated tags. The first follows the second, and the third 7 rows late."""
    random, state, earlier = np.random.default_rng(0), np.zeros(tags), [0.0] * 7
    pattern = ",".join(["%d", *["%.4f"] * tags]) + "\n"
    with path.open("w") as file:
        file.write(",".join(["time", *(f"TAG{number}" for number in range(tags))]) + "\n")
        for row in range(rows):
            state = 0.9 * state + random.standard_normal(tags)
            earlier.append(state[2])
            file.write(pattern % (row, 0.2 * state[0] + state[1] - earlier.pop(0), *state[1:].tolist()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tags", type=int, default=1000)
    parser.add_argument("--rows", type=int, default=30_000)
    parser.add_argument("--terms", type=int, default=100)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "plant.csv"
        write_plant(path, options.tags, options.rows)
        program = [
            sys.executable,
            "-c",
            "import sys; from rddr._cli import main; sys.exit(main())",
            "screen",
            str(path),
        ]
        flags = {"target": "TAG0", "train": options.rows * 9 // 10, "lags": LAGS, "terms": options.terms, "out": folder}
        subprocess.run([*program, *(f"--{name}={value}" for name, value in flags.items())], check=True)
        terms = json.loads((Path(folder) / "summary.json").read_text("utf-8"))["terms"]
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    dense = 8 * options.rows * options.tags * (LAGS + 1)
    print(f"Peak memory {peak / 1e9:.2f} GB, which is {peak / dense:.2f} of the lagged matrix ({dense / 1e9:.1f} GB).")
    print(f"CPU time {usage.ru_utime + usage.ru_stime:.0f} s.")
    found = {(term["tag"], term["lag"]) for term in terms[:2]} == {("TAG1", 0), ("TAG2", 7)}
    print(f"The true terms {'are' if found else 'are NOT'} the first two.")
    return int(peak > LIMIT or not found)


if __name__ == "__main__":
    raise SystemExit(main())
