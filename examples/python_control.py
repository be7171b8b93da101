"""Design here, then add a saturating actuator and simulate in python-control."""

import control
import matplotlib.pyplot as plt
import numpy as np

import antilinear_lqr as al

LIMIT, STEPS, x0 = 0.5, 30, [2, -1 + 1j]

plant = al.AntilinearSystem(
    [[0.9j, 0.3], [0, 0.6 + 0.8j]], [0.2j, 1], dt=0.1, name="plant", states=["p", "q"], inputs="v"
)
design = al.lqr(plant, Q=1, R=0.5)


def saturate(t, state, command, params):
    """Limit the modulus of the complex input."""
    v = al.from_real_signal(command)
    return al.to_real_signal(v * LIMIT / np.maximum(np.abs(v), LIMIT))


# Signals with the same name are wired together: plant -> controller -> actuator -> plant.
controller = design.controller(name="controller")
controller.update_names(outputs=["command_re", "command_im"])
actuator = control.nlsys(
    None, saturate, inputs=controller.output_labels, outputs=["v_re", "v_im"], dt=plant.dt
)
loop = control.interconnect(
    [plant.to_statespace(), controller, actuator], inplist=[], outlist=["v_re", "v_im"]
)

free = al.simulate(plant, x0, STEPS, gain=design)
response = control.input_output_response(loop, free.time, 0, al.to_real_signal(x0))
limited = al.simulate(plant, x0, STEPS, inputs=al.from_real_signal(response.outputs))
gap = np.abs(al.from_real_signal(response.states) - limited.states).max()

print(f"Cost without the limit: {free.cost(design.Q, design.R):.4f}")
print(f"Cost with |v| <= {LIMIT}: {limited.cost(design.Q, design.R):.4f}")
print(f"Largest difference between the two simulators: {gap:.0e}")

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
for run, label in ((free, "unlimited"), (limited, "saturated")):
    left.step(run.time, np.abs(run.inputs[0]), where="post", label=label)
    middle.semilogy(run.time, np.linalg.norm(run.states, axis=0), label=label)
left.set(title="Input", xlabel="time", ylabel="|v|")
middle.set(title="State", xlabel="time", ylabel="|x|")
left.legend()
design.plot_poles(right)
figure.savefig("python_control.png")
print("Saved python_control.png")
