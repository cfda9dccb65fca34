"""From a log to a tested controller, without writing the plant's equations.

A Duffing oscillator with a noisy sensor plays the rig. Only the last line of the table uses its equations.
"""

import blockflow as bf

RIG = {"m": 1.1, "k": 1.1, "k_nl": 0.9, "c": 0.9}
MODEL = "results/rig-fit/model.json"

# 1. Log the rig under random steps that cover the range in which it will be used.
experiment = bf.Diagram(dt=0.1, steps=1000, name="rig")
experiment.add("push", "Noise", distribution="uniform", low=-10, high=10, period=0.8)
experiment.add("plant", "Duffing", **RIG)
experiment.add("sensor", "Noise", sd=0.005)
experiment.add("scope", "Scope")
experiment.connect("push -> plant.u, scope.force", "plant.y -> sensor.u", "sensor -> scope.position")
experiment.run(out="results/rig")

# 2. Learn a model from the table. The last 200 rows are only scored. Drop `effort` for a closer fit.
fitted = bf.fit(
    "results/rig/signals.csv",
    inputs="scope.force",
    outputs="scope.position",
    test_rows="800:",
    effort=0.1,
    out="results/rig-fit",
)
print(fitted)


def control_cost(plant: dict[str, object], model_port: str) -> float:
    loop = bf.Diagram(dt=0.1, steps=400)
    loop.add("ref", "Reference", shape="steps", levels=[1, -1], every=20)
    loop.add("plant", str(plant.pop("type")), **plant)
    loop.add("sensor", "Noise", sd=0.005)
    loop.add("fitted", "FittedModel", file=MODEL)
    loop.add("ctrl", "QPMPC", horizon=10, Q=100, R=1, u_min=-10, u_max=10, linearize="trajectory")
    loop.add("cost", "Cost", Q=100, R=1)
    loop.connect(
        "ref -> ctrl.ref, cost.ref",
        "plant.y -> sensor.u, cost.y",
        "sensor -> fitted.y",
        f"{model_port} -> ctrl.model",
        "ctrl.u -> plant.u, fitted.u, cost.u",
    )
    return loop.run().metrics["cost"]


# 3. Try the controller on the model first, and then on the rig.
costs = {
    "fitted model, on its stand-in": control_cost({"type": "FittedPlant", "file": MODEL}, "fitted.model"),
    "fitted model, on the rig": control_cost({"type": "Duffing", **RIG}, "fitted.model"),
    "true equations, on the rig": control_cost({"type": "Duffing", **RIG}, "plant.model"),
}
for label, cost in costs.items():
    print(f"cost with the {label}: {cost:.0f}")
