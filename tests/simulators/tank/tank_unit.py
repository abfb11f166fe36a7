"""The draining tank, for pythonfmu to build into an FMU. It works out its outflow only in a step."""

import math
import os
import time

from pythonfmu import Fmi2Causality, Fmi2Initial, Fmi2Slave, Fmi2Variability, Real


class TankUnit(Fmi2Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.h, self.F, self.A, self.k, self.Q, self.fault = 1.0, 0.5, 4.0, 0.4, 0.0, 0.0
        self.register_variable(Real("h", causality=Fmi2Causality.output, initial=Fmi2Initial.exact))
        self.register_variable(Real("F", causality=Fmi2Causality.input))
        for name in ("A", "k", "fault"):
            self.register_variable(Real(name, causality=Fmi2Causality.parameter, variability=Fmi2Variability.fixed))
        self.register_variable(Real("Q", causality=Fmi2Causality.output))

    def do_step(self, current_time, step_size):
        if self.fault == 1:
            raise ArithmeticError("the flash does not converge")
        if self.fault == 2:
            time.sleep(600)
        if self.fault == 3:
            os._exit(7)
        count = math.ceil(step_size / 0.1)
        for _ in range(count):
            middle = self.h + 0.5 * step_size / count * (self.F - self.k * math.sqrt(self.h)) / self.A
            self.h += step_size / count * (self.F - self.k * math.sqrt(middle)) / self.A
        self.h = math.nan if self.fault == 4 else self.h
        self.Q = self.k * math.sqrt(self.h)
        return True
