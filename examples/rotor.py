"""Damp a spinning rotor on anisotropic bearings, from noisy position sensors. See docs/rotor.md."""

import matplotlib.pyplot as plt
import numpy as np

import antilinear_lqr as al

MASS, DAMPING, KX, KY = 10.0, 20.0, 4e5, 9e5  # kg, N s/m and N/m
GYROSCOPIC, SPIN = 0.1, 600.0  # the polar over the transverse inertia, and rad/s
DT, STEPS = 2e-4, 1000
FORCE_NOISE, SENSOR_NOISE = 5.0**2, 2e-6**2  # variances, in N^2 and m^2


def rotor(spin):
    """The state is r = x + j y and its velocity, the input a force, and the output r."""
    linear = [[0, 1], [-(KX + KY) / 2 / MASS, -DAMPING / MASS + 1j * GYROSCOPIC * spin]]
    antilinear = [[0, 0], [-(KX - KY) / 2 / MASS, 0]]
    return al.sample(al.Bimatrix(linear, antilinear), [0, 1 / MASS], [1, 0], dt=DT, states=["r", "v"])


def modes(poles):
    """The natural frequencies in rad/s, lowest first, and their damping ratios."""
    s = np.log(poles[poles.imag > 0]) / DT
    s = s[np.argsort(np.abs(s))]
    return np.abs(s), -s.real / np.abs(s)


def main():
    closed_form = np.sqrt(np.array([KX, KY]) / MASS)
    print(f"At standstill: {modes(rotor(0).poles())[0].round(6)} rad/s; sqrt(k / m) is {closed_form}")
    plant = rotor(SPIN)
    design = al.lqg(plant, Q=[0, 1], R=4e-7, QN=FORCE_NOISE, RN=SENSOR_NOISE, G=plant.B, form="filter")
    print(
        f"Damping ratios: {modes(plant.poles())[1].round(3)} free, {modes(design.regulator.E)[1].round(3)} "
        "controlled"
    )

    rng = np.random.default_rng(0)
    noises = {
        "disturbance": al.circular_noise(FORCE_NOISE, STEPS, rng=rng),
        "measurement_noise": al.circular_noise(SENSOR_NOISE, STEPS, rng=rng),
    }
    figure, (*orbits, decay) = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
    for ax, title, gain, colour in zip(
        orbits, ("Free", "Controlled"), (None, design), ("C3", "C0"), strict=True
    ):
        run = al.simulate(plant, [70e-6 + 70e-6j, 0], STEPS, gain=gain, **noises)
        r, measured = 1e6 * run.states[0], 1e6 * run.outputs[0]
        ax.plot(measured.real, measured.imag, ".", color="0.7", markersize=2, label="measured")
        ax.plot(r.real, r.imag, colour, linewidth=1, label="orbit")
        ax.set(
            title=title, xlabel="x, µm", ylabel="y, µm", xlim=(-120, 120), ylim=(-120, 120), aspect="equal"
        )
        ax.legend(loc="lower right")
        decay.semilogy(1e3 * run.time, np.abs(r), colour, linewidth=1, label=title.lower())
        print(
            f"{title}: RMS displacement over the second half "
            f"{np.sqrt(np.mean(np.abs(r[STEPS // 2 :]) ** 2)):.1f} um"
        )
    decay.set(title="Displacement", xlabel="time, ms", ylabel="|r|, µm")
    decay.legend()
    figure.savefig("rotor.png")
    print("Saved rotor.png")


if __name__ == "__main__":
    main()
