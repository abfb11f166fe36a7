"""The draining tank as a program that prints six digits."""

import json
import math
import sys

print("Tank simulator, version 1")
for line in sys.stdin:
    request = json.loads(line)
    if request["call"] == "describe":
        answer = {
            "states": {"h": {"unit": "m", "value": 1, "min": 0}},
            "inputs": {"F": {"unit": "m3/s", "value": 0.5, "min": 0}},
            "parameters": {"A": 4, "k": 0.4},
            "outputs": {"Q": {"unit": "m3/s"}},
        }
    else:
        h, (F, A, k) = request["state"]["h"], map(request["inputs"].get, ("F", "A", "k"))
        if request["call"] == "step":
            count = math.ceil(request["duration"] / 0.1)
            for _ in range(count):
                middle = h + 0.5 * request["duration"] / count * (F - k * math.sqrt(h)) / A
                h += request["duration"] / count * (F - k * math.sqrt(middle)) / A
            answer = {"state": {"h": float(f"{h:.6g}")}}
        else:
            answer = {"outputs": {"Q": float(f"{k * math.sqrt(h):.6g}")}}
    print(json.dumps(answer), flush=True)
