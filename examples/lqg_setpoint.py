"""Hold a noisy, unstable plant at a set point, measuring only one output."""

import numpy as np

import antilinear_lqr as al

STEPS, QN, RN, y_ref = 80, 1e-4, 1e-3, 1 + 2j

plant = al.AntilinearSystem(A=[[0.5j, 0.4], [0.1, 0.7 + 0.8j]], B=[0, 1], C=[1, 0])
controller = al.lqg(plant, Q=1, R=1, QN=QN, RN=RN)

rng = np.random.default_rng(0)
run = al.simulate(
    plant,
    x0=[-1, 1j],
    steps=STEPS,
    gain=controller,
    reference=y_ref,
    process_noise=al.circular_noise(QN, STEPS, size=plant.nstates, rng=rng),
    measurement_noise=al.circular_noise(RN, STEPS, size=plant.noutputs, rng=rng),
)

settled = slice(STEPS // 4, None)
miss = (run.states - run.estimates)[:, settled]
print(f"Set point {y_ref}, mean output {run.outputs[0, settled].mean():.2f}")
print(f"Mean square estimation error {np.sum(np.abs(miss) ** 2, axis=0).mean():.1e}", end=", ")
print(f"predicted {controller.estimator.P.trace().real:.1e}")

run.plot()[0].figure.savefig("lqg_setpoint.png")
print("Saved lqg_setpoint.png")
