"""Design in python-control, simulate with a saturation, and find the margins. Needs the extra `control`."""

import control

import blockflow as bf

diagram = bf.Diagram(dt=0.01, duration=20, name="Lead compensator")
diagram.add("ref", "Reference", value=1)
diagram.add("error", "Sum", signs="+-")
diagram.add("lead", control.tf([8, 8], [1, 6]).sample(0.05, "tustin"))  # it keeps its sample time
diagram.add("limit", "Saturation", low=-1, high=1)
diagram.add("plant", control.tf([1], [1, 1, 0]))
diagram.add("overshoot", "Overshoot")
diagram.connect(
    "ref -> error.a, overshoot.ref",
    "error -> lead -> limit -> plant -> error.b, overshoot.y",
)
print(f"Overshoot: {diagram.run().metrics['overshoot']:.1f}%")

# At first the input is saturated, so linearise where the loop has settled.
loop_gain = -diagram.linearize("lead.u", "error.y", at=15)
gain_margin, phase_margin, *_ = control.stability_margins(loop_gain, method="poly")
print(f"Gain margin: {gain_margin:.1f}, phase margin: {phase_margin:.1f} degrees")
