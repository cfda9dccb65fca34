"""Learn to swing Gymnasium's pendulum up, by stepping a diagram. Needs `pip install gymnasium`."""

import gymnasium

import blockflow as bf

# The bundled loop, with Gymnasium in the place of its plant. Its cost is Gymnasium's reward, negated.
diagram = bf.load("swing_up")
diagram.remove("plant")
diagram.add("rig", "External", outputs=3)
diagram.connect("rig.y -> esn.y, rls.y, cost.y, scope.y", "ctrl.u -> rig.u")

env = gymnasium.make("Pendulum-v1")
with diagram.start() as session:
    for episode in range(3):
        observation, _ = env.reset(seed=episode)
        session.new_episode()
        total, done = 0.0, False
        while not done:
            observation, reward, _, done, _ = env.step(session.step(observation))
            total += float(reward)
        print(f"Episode {episode + 1}: return {total:.0f}")
env.close()

session.result().save("results/gymnasium")
