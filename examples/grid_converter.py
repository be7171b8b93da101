"""Current control of a converter with an LCL filter, on an unbalanced and distorted grid.

The loop is closed in motulator 0.5.0. docs/grid-converter.md explains the model and the results.
"""

import matplotlib.pyplot as plt
import numpy as np
from motulator.common.utils import abc2complex, complex2abc
from motulator.grid import model
from motulator.grid.utils import ACFilterPars

import antilinear_lqr as al

LC, CF, LF, RF = 3.3e-3, 8.8e-6, 3e-3, 0.05  # made-up data, in H, F, H and ohm
DT, DC_VOLTAGE, GRID_SPEED = 125e-6, 700.0, 2 * np.pi * 50
GRID = {1: 326.6, -1: 0.05 * 326.6, -5: 0.04 * 326.6, 7: 0.03 * 326.6}  # volts, by signed order
DESIGN_GRID, GRIDS = 2e-3, {"stiff": 0.0, "medium": 5e-3, "weak": 20e-3}  # the grid's inductance, H
CURRENT, PERIOD = 15.0, 160  # the reference in A, and the samples in one period of the grid


def plant_of(Lg):
    """In stationary coordinates. The state is [ic, uf, ig, waiting u], and only ig is measured."""
    A = [[-RF / LC, -1 / LC, 0], [1 / CF, 0, -1 / CF], [0, 1 / (LF + Lg), -RF / (LF + Lg)]]
    names = {"states": ["ic", "uf", "ig"], "inputs": "u", "outputs": "ig"}
    return al.sample(A, [1 / LC, 0, 0], [0, 0, 1], dt=DT, delay=1, **names)


def servo_of(orders):
    """With a resonator at each of these multiples of the grid's frequency."""
    plant = plant_of(DESIGN_GRID)
    return al.lqi(
        plant,
        Q=[1, 0, 1, 0],
        R=1e-3,
        QI=[1e-2 if order == 1 else 1e-3 for order in orders],
        estimator=al.lqe(plant, 1, 0.1, G=plant.B),
        form="filter",
        frequencies=GRID_SPEED * np.array(orders),
    )


def hexagon(dc_voltage):
    """The inverter's limit: no two phases differ by more than the DC voltage. It keeps the direction."""
    return lambda u: u / max(1.0, np.ptp(complex2abc(u[0])) / dc_voltage)


class DistortedGrid(model.ThreePhaseVoltageSource):
    def generate_space_vector(self, t, exp_j_theta_g):
        return sum(volts * np.exp(1j * order * GRID_SPEED * t) for order, volts in GRID.items())


class Converter:
    """What motulator calls at every sample: from grid currents to duty ratios. It supplies the delay."""

    def __init__(self, servo):
        self.controller, self.currents, self.voltages = al.Controller(servo), [], []

    def __call__(self, system):
        current, dc_voltage = (
            abc2complex(system.ac_filter.meas_grid_currents()),
            system.converter.meas_dc_voltage(),
        )
        self.controller.limit = hexagon(dc_voltage)
        voltage = self.controller.step(output=current, reference=reference(len(self.currents)))[0]
        self.currents.append(current)
        self.voltages.append(voltage)
        phases = complex2abc(voltage)
        return DT, 0.5 + (phases - (phases.max() + phases.min()) / 2) / dc_voltage

    def post_process(self):
        """motulator calls this after a run; the lists need nothing more."""


def reference(k):
    return CURRENT * np.exp(1j * GRID_SPEED * DT * k)


def in_motulator(servo, Lg, periods=8):
    """The grid current and the converter's voltage at each sample, from a cold start."""
    data = ACFilterPars(L_fc=LC, L_fg=LF, C_f=CF, R_fc=RF, R_fg=RF, L_g=Lg, u_fs0=0)
    system = model.GridConverterSystem(
        model.VoltageSourceConverter(DC_VOLTAGE), model.ACFilter(data), DistortedGrid(GRID_SPEED, GRID[1])
    )
    converter = Converter(servo)
    model.Simulation(system, converter).simulate((periods * PERIOD - 0.5) * DT, max_step=DT / 4)
    return np.array(converter.currents), np.array(converter.voltages)


def last_error(current):
    return np.abs(current - reference(np.arange(len(current))))[-PERIOD:].max()


def draw_sensitivity(ax, servo):
    hertz = np.linspace(-600, 600, 2401)
    for name in ("stiff", "weak"):
        plant = plant_of(GRIDS[name])
        S = servo.sensitivity(plant, at="output")
        ax.plot(hertz, abs(S.frequency_response(2 * np.pi * hertz).direct[0, 0]), label=f"{name} grid")
        print(f"On the {name} grid the output sensitivity peaks at {S.peak_gain()[0]:.2f}.")
        print(servo.margins(plant))
    ax.set(title="Output sensitivity", xlabel="signed frequency, Hz", ylabel="gain", ylim=(0, 2.2))
    ax.legend(loc="upper left", ncols=2)


def draw_spectrum(ax, currents):
    orders = np.arange(-8, 9)
    for shift, (label, current) in zip((-0.2, 0.2), currents.items(), strict=True):
        spectrum = abs(np.fft.fft(current[-PERIOD:]))[orders] / PERIOD
        ax.bar(orders + shift, spectrum, 0.4, label=label, log=True)
        unwanted = ", ".join(f"{spectrum[orders == order][0]:.2g}" for order in GRID if order != 1)
        print(f"With {label}, the currents at the orders -1, -5 and 7 are {unwanted} A")
    ax.set(title="Spectrum on the stiff grid", xlabel="signed order", ylabel="current, A", ylim=(1e-4, 1e2))
    ax.set_xticks(list(GRID))
    ax.legend(loc="upper left")


def draw_start(errors, plane, current, voltage):
    k = np.arange(len(current))
    errors.semilogy(1e3 * DT * k, abs(current - reference(k)))
    errors.set(title="Cold start on the stiff grid", xlabel="time, ms", ylabel="error of the current, A")
    corners = 2 / 3 * DC_VOLTAGE * np.exp(1j * np.pi / 3 * np.arange(7))
    plane.plot(voltage.real, voltage.imag, linewidth=0.7)
    plane.plot(corners.real, corners.imag, ":", color="0.3")
    plane.set(title="Voltage and its limit", xlabel="Re u, V", ylabel="Im u, V", aspect="equal")


def main():
    servo = servo_of(list(GRID))
    figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
    draw_sensitivity(axes[0, 0], servo)
    current, voltage = in_motulator(servo, GRIDS["stiff"])
    single = in_motulator(servo_of([1]), GRIDS["stiff"], periods=4)[0]
    draw_spectrum(axes[0, 1], {"one resonator": single, "four resonators": current})
    draw_start(*axes[1], current, voltage)
    print(f"In motulator, the current ends within {last_error(current):.0e} A of its reference")
    figure.savefig("grid_converter.png")
    print("Saved grid_converter.png")


if __name__ == "__main__":
    main()
