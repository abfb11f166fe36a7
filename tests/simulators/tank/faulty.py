"""The tank, failing in one way whenever its inflow is above 0.8."""

import math
import os
import subprocess
import sys
import time

import tank


class Faulty(tank.Tank):
    def __init__(self, fault, register):
        self.fault = fault
        # Like a licence server: a process of the model's own, which must not be left behind either.
        helper = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(600)"])
        with open(register, "a") as file:
            print(os.getpid(), helper.pid, file=file)

    def step(self, state, inputs, duration):
        print("{ stepping }")
        return super().step(state, inputs, duration) if inputs[0] <= 0.8 else self.fail()

    def outputs(self, state, inputs):
        return super().outputs(state, inputs) if inputs[0] <= 0.8 else self.fail()

    def fail(self):
        if self.fault == "raises":
            raise ArithmeticError("the flash does not converge")
        if self.fault == "hangs":
            time.sleep(600)
        if self.fault == "dies":
            print("out of licences", file=sys.stderr)
            os._exit(7)
        return [math.nan]
