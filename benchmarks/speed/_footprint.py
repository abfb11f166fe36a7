"""Reconcile one record in this process, and print its rows, processor seconds, peak MB, and the result's own MB.

    python _footprint.py run|reconcile CASE FILE

`run` is the command, with its files. `reconcile` is the function, timed after a first small call.
"""

import sys
import time

import pandas as pd
from _timing import peak_memory

import rddr
from rddr._cli import main


def megabytes(result: rddr.Result) -> float:
    """Of the tables' arrays, and of the summary's objects, each counted once."""
    tables = [each for each in vars(result).values() if isinstance(each, pd.DataFrame)]
    total = result.readings.index.nbytes + sum(table.memory_usage(index=False).sum() for table in tables)
    seen, waiting = set(), [result.summary]
    while waiting:
        if id(thing := waiting.pop()) not in seen:
            seen.add(id(thing))
            total += sys.getsizeof(thing)
            waiting += thing.values() if isinstance(thing, dict) else thing if isinstance(thing, list) else ()
    return total / 2**20


def by_command(case: str, file: str) -> tuple[rddr.Result, float]:
    results, save = [], rddr.Result.save

    def keep(result, folder, **options):
        results.append(result)
        return save(result, folder, **options)

    rddr.Result.save = keep
    if status := main(["run", case, "--data", file]):
        sys.exit(status)
    return results[0], time.process_time()


def by_function(case: str, file: str) -> tuple[rddr.Result, float]:
    rddr.reconcile(case, pd.read_csv(file, nrows=30))
    began = time.process_time()
    return rddr.reconcile(case, file), time.process_time() - began


if __name__ == "__main__":
    result, seconds = {"run": by_command, "reconcile": by_function}[sys.argv[1]](*sys.argv[2:])
    print(len(result.samples), seconds, peak_memory(), megabytes(result))
