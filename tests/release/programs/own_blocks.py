"""A user's own blocks, written against the first release. Stored runs hold this file's digest, so never edit it."""

import numpy as np

import blockflow as bf
from blockflow.jit import entrywise, fill_normal, kernel


class Tank(bf.PlantBlock):
    """Its parameters have names that the library may want for itself one day."""

    delay: float = bf.parameter(2.0, "The time constant of the valve.", gt=0)
    tolerance: float = bf.parameter(0.5, "The outflow coefficient.")
    uncertain: float = bf.parameter(0.1, "A steady leak.")
    disturbances: float = bf.parameter(0.05, "The size of a ripple.")
    d: float = bf.parameter(1.5, "The diameter.")
    u0: float = bf.parameter(0.2, "The inflow with the valve shut.")

    states = {"level": 1, "valve": 0}
    inputs = ["demand"]

    @staticmethod
    def derivatives(x, u, p, t):
        inflow = x[1] + p.u0 + p.disturbances * np.sin(t) - p.uncertain
        return (inflow - p.tolerance * np.sqrt(x[0])) / p.d, (u[0] - x[1]) / p.delay

    @staticmethod
    def measure(x, p):
        return x[0]


class LagModel(bf.Model):
    def __init__(self, pole, state):
        self.pole, self.state, self.output = pole, state, state
        self.d, self.delay, self.disturbance, self.constants = "mine", "mine", "mine", "mine"

    def rollout(self, inputs):
        outputs = np.empty((len(inputs) + 1, 1, *inputs.shape[1:]))
        outputs[0] = self.state[:, None]
        for k, u in enumerate(inputs):
            outputs[k + 1] = self.pole * outputs[k] + (1 - self.pole) * u
        return outputs

    def tangent(self, state, u, ahead):
        A = self.pole * np.eye(1)
        return bf.Tangent(A @ state + (1 - self.pole) * u, A, 1 - A)

    def observe(self, state):
        return state.copy(), np.eye(1)


class Lag(bf.Block):
    """A plant with a Model of its own."""

    role = "plant"
    pole: float = bf.parameter(0.8, "The pole.", gt=0, lt=1)

    def ports(self):
        return {
            "u": bf.Input(1),
            "y": bf.Output(1, feedthrough=False, physical=True),
            "model": bf.Output((1, 1), kind=bf.Model, feedthrough=False),
        }

    def state(self, site):
        return {"x": np.zeros(1)}

    def start(self, c):
        c.model = LagModel(self.pole, c.y)

    @staticmethod
    @entrywise
    def output(c, t):
        c.y[0] = c.x[0]

    @staticmethod
    def update(c, t):
        c.x[0] = c.pole * c.x[0] + (1 - c.pole) * c.u[0]


class Shooter(bf.Block):
    """A controller that uses every method of a Model: the best of a few constant inputs, then a Newton step."""

    role = "controller"
    horizon: int = bf.parameter(5, "Steps ahead.", ge=1)

    def ports(self):
        return {
            "model": bf.Input(("m", "l"), kind=bf.Model),
            "ref": bf.Input("l", forecast=True),
            "u": bf.Output("m"),
            "slope": bf.Output(1, health=True),
        }

    def state(self, site):
        return {"moves": 0}

    def output(self, c, t):
        model, levels = c.model.held(2), np.linspace(0, 2, 9)
        target = c.forecast("ref", t + c.dt)[0]
        inputs = np.tile(levels, (self.horizon, 1, 1))
        ends = model.sample(c.random, 1, self.horizon, None).rollout(inputs)[-1, 0, 0]
        best = levels[np.abs(ends - target).argmin()]
        outputs, sensitivity = model.linearize(np.full((self.horizon, 1), best), True)
        c.u[0] = np.clip(best + (target - outputs[-1, 0]) / sensitivity[-1].sum(), 0, 2)
        following, A, _ = model.tangent(model.state, c.u.copy(), 0)
        c.slope[0] = (model.observe_ahead(following, 1)[1] @ A)[0, 0] + model.observe(model.state)[0][0]
        c.moves += 1

    def metrics(self, c):
        return {"moves": c.moves}


class ArxModel(bf.Model):
    def __init__(self, readout):
        self.readout, self.state, self.output = readout, readout.measured, readout.measured

    def rollout(self, inputs):
        a, b = self.readout.weights[0]
        outputs = np.empty((len(inputs) + 1, 1, *inputs.shape[1:]))
        outputs[0] = self.state[:, None]
        for k, u in enumerate(inputs):
            outputs[k + 1] = a * outputs[k] + b * u
        return outputs

    def tangent(self, state, u, ahead):
        A, B = np.hsplit(self.readout.weights.copy(), 2)
        return bf.Tangent(A @ state + B @ u, A, B)

    def observe(self, state):
        return state.copy(), np.eye(1)


class ArxFeatures(bf.Features):
    def __init__(self, vector):
        self.vector, self.baseline, self.scale = vector, np.zeros(1), np.ones(1)

    def model(self, readout):
        return ArxModel(readout)


@kernel
def remember(past, y, u):
    past[0], past[1] = y[0], u[0]


class Arx(bf.Block):
    """Features of its own for RLS: the last output and input."""

    role = "learner"

    def ports(self):
        features = bf.Output((1, 1, 2, 0), kind=bf.Features, feedthrough=False)
        return {"u": bf.Input(1), "y": bf.Input(1), "features": features}

    def state(self, site):
        return {"past": np.zeros(2)}

    def start(self, c):
        c.features = ArxFeatures(c.past)

    @staticmethod
    def update(c, t):
        remember(c.past, c.y, c.u)


class Dither(bf.Block):
    def ports(self):
        return {"u": bf.Input("n"), "y": bf.Output("n")}

    @staticmethod
    def output(c, t):
        fill_normal(c.random, c.y)
        for i in range(len(c.y)):
            c.y[i] = c.u[i] + 0.05 * c.y[i]


def tracking(y, ref):
    return 50 * (y[0] - ref[0]) ** 2
