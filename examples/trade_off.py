"""Sweep the input weight in one call, and plot state cost against control cost."""

import matplotlib.pyplot as plt
import numpy as np

import antilinear_lqr as al

plant, x0 = al.random_system(4, 2, radius=1.1, rng=1), np.ones(4)
input_weights = np.logspace(-3, 3, 121)
batch = al.lqr_batch(plant.A, plant.B, Q=1, R=input_weights[:, None, None])

runs = [al.simulate(plant, x0, 500, gain=F) for F in batch.F]
state_cost = np.array([run.cost(Q=1, R=0) for run in runs])
control_cost = np.array([run.cost(Q=0, R=1) for run in runs])
gap = np.abs((state_cost + input_weights * control_cost) / (x0 @ batch.X @ x0).real - 1).max()
print(f"{batch.ok.sum()} designs; simulated and predicted costs differ by at most {gap:.0e}")

ax = plt.subplots(layout="constrained")[1]
ax.plot(control_cost, state_cost, marker="o", markevery=20)
for i in range(20, 101, 20):
    ax.annotate(
        f"R = {input_weights[i]:g}", (control_cost[i], state_cost[i]), (6, 6), textcoords="offset points"
    )
ax.set(
    title="The trade-off from a sweep over R",
    xlabel="control cost, sum of |u|²",
    ylabel="state cost, sum of |x|²",
)
ax.margins(0.15)
ax.grid(alpha=0.3)
ax.figure.savefig("trade_off.png")
print("Saved trade_off.png")
