"""Learn to hold Gymnasium's pendulum at an angle, by stepping a diagram. Needs `pip install gymnasium`."""

import gymnasium
import numpy as np

import blockflow as bf

diagram = bf.Diagram(dt=0.05, name="Gymnasium pendulum")
diagram.add("rig", "External")
diagram.add("ref", "Reference", shape="steps", levels=[0.3, -0.3], every=5)
diagram.add("esn", "FeedbackESN", u_range=[-2, 2], y_range=[-np.pi, np.pi])
diagram.add("rls", "RLS")
diagram.add("ctrl", "MPPI", horizon=15, Q=100, R=0.01, u_min=-2, u_max=2)
diagram.add("scope", "Scope", units={"y": "rad", "u": "N m"})
diagram.connect(
    "ref -> ctrl.ref, scope.ref",
    "rig.y -> esn.y, rls.y, scope.y",
    "esn.features -> rls.features",
    "rls.model -> ctrl.model",
    "ctrl.u -> rig.u, esn.u, scope.u",
)

env = gymnasium.make("Pendulum-v1", max_episode_steps=400)
observation, _ = env.reset(seed=0)
with diagram.start() as session:
    done = False
    while not done:
        cosine, sine, _ = observation
        torque = session.step(np.arctan2(-sine, -cosine))  # the angle from hanging down
        observation, _, _, done, _ = env.step(torque)
env.close()

result = session.result()
result.save("results/gymnasium")
print(f"Error over the last second: {np.abs(result['scope.y'] - result['scope.ref'])[-20:].max():.4f} rad")
