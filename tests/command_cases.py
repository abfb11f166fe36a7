"""Small cases for the tests of commands and reports."""

import base64
import json
import re

import numpy as np
import pandas as pd

# A first-order lag, whose step response is a closed form.
LAG = """
title = "Lag"
[model]
kind = "equations"
time_unit = "min"
inputs = ["u"]
equations = ["tau*der(y) = K*u - y"]
parameters = { K = 2, tau = 5 }
units = { y = "degC" }
[data]
file = "plant.csv"
[tags]
U = { variable = "u", sigma = 0 }
Y = { variable = "y", unit = "degF", sigma = 0.1 }
"""


def lag_record(rows=30):
    """u steps from 1 to 3 at row 5, with a row every two minutes."""
    minutes = 2.0 * np.arange(rows)
    y = 2 + 4 * (1 - np.exp(-np.maximum(minutes - 10, 0) / 5))
    times = pd.Timestamp("2025-01-01") + pd.to_timedelta(minutes, "min")
    return pd.DataFrame({"U": np.where(minutes >= 10, 3.0, 1.0), "Y": 1.8 * y + 32}, times.rename("time"))


def write_lag(folder, record=None):
    (folder / "case.toml").write_text(LAG)
    (lag_record() if record is None else record).to_csv(folder / "plant.csv")
    return str(folder / "case.toml")


def figures(page):
    """Each plot of a page, with its arrays unpacked."""

    def unpack(table):
        return np.frombuffer(base64.b64decode(table["bdata"]), table["dtype"]) if "bdata" in table else table

    texts = re.findall(r'</div><script type="application/json">(.*?)</script>', page)
    return [json.loads(text, object_hook=unpack) for text in texts]


def trace(figure, name):
    return next(each for each in figure["data"] if each.get("name") == name)


def prose(page):
    """What a page says, less its scripts and markup."""
    return " ".join(re.sub(r"<[^>]*>", " ", re.sub(r"(?s)<script.*?</script>", "", page.split("<body>")[1])).split())
