"""A first-order lag, for pythonfmu to build. A parameter sets its start, and it takes one Euler step a call."""

from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real


class LagUnit(Fmi2Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.x, self.u, self.x_start = 0.0, 0.0, 2.0
        self.register_variable(Real("x", causality=Fmi2Causality.local))
        self.register_variable(Real("u", causality=Fmi2Causality.input))
        self.register_variable(Real("x_start", causality=Fmi2Causality.parameter, variability=Fmi2Variability.fixed))

    def exit_initialization_mode(self):
        self.x = self.x_start

    def do_step(self, current_time, step_size):
        self.x += step_size * (self.u - self.x)
        return True
