"""Current control of two salient synchronous motors, with the loop closed in motulator 0.5.0.

docs/motor.md explains the model and the results. The nameplate data are from motulator's examples.
"""

from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from motulator.common.utils import abc2complex, complex2abc
from motulator.drive import model
from motulator.drive.utils import SynchronousMachinePars

import antilinear_lqr as al

DT, DC_VOLTAGE = 250e-6, 540.0
LIMIT = DC_VOLTAGE / 3**0.5


class Motor(NamedTuple):
    pole_pairs: int
    Rs: float
    Ld: float
    Lq: float
    magnet_flux: float
    rated_speed: float


RELUCTANCE = Motor(2, 0.54, 41.5e-3, 6.2e-3, 0.0, 2 * np.pi * 105.8)
MAGNET = Motor(3, 3.6, 36e-3, 51e-3, 0.545, 2 * np.pi * 75)


def plant_of(motor, speed, salient=True):
    """L(di/dt) = u - Rs i - j speed L(i), in rotor coordinates; the state is [i, waiting u]."""
    L = al.Bimatrix((motor.Ld + motor.Lq) / 2, (motor.Ld - motor.Lq) / 2 if salient else 0)
    B = L.inv()
    A = -B @ (motor.Rs + 1j * speed * L)
    return al.sample(A, B, dt=DT, delay=1, frame_speed=speed, states="i", inputs="u")


def servo_of(motor, speed, salient=True):
    return al.lqi(plant_of(motor, speed, salient), Q=[1, 0], R=1e-3, QI=0.1)


class Schedule:
    """Servos for a grid of speeds. The nearest runs, and takes over the last one's integral voltage."""

    def __init__(self, motor, speeds, salient=True):
        self.speeds, self.active, self.voltage = np.array(speeds), 0, 0
        servos = [servo_of(motor, speed, salient) for speed in speeds]
        self.controllers = [al.Controller(servo, limit=LIMIT) for servo in servos]
        self.integral_gains = [servo.K[:, 2:] for servo in servos]

    def step(self, speed, state, reference):
        nearest = np.abs(self.speeds - speed).argmin()
        if nearest != self.active:
            voltage = self.integral_gains[self.active](self.controllers[self.active].memory)
            self.controllers[nearest].memory = self.integral_gains[nearest].inv()(voltage)
            self.active, state = nearest, [state, self.voltage]
        self.voltage = self.controllers[nearest].step(state=state, reference=reference)[0]
        return self.voltage


class Drive:
    """What motulator calls at every sample: from phase currents to duty ratios."""

    def __init__(self, schedule, speed, reference):
        self.schedule, self.speed, self.reference = schedule, speed, reference
        self.currents, self.voltages = [], []

    def __call__(self, drive):
        k, rotor = len(self.currents), drive.machine.state.exp_j_theta_m
        speed, current = self.speed(k * DT), abc2complex(drive.machine.meas_currents()) / rotor
        voltage = self.schedule.step(speed, current, self.reference[k])
        self.currents.append(current)
        self.voltages.append(voltage)
        # The voltage acts one sample from now, when the rotor has turned further.
        phases = complex2abc(voltage * rotor * np.exp(1j * speed * DT))
        return DT, 0.5 + (phases - (phases.max() + phases.min()) / 2) / DC_VOLTAGE

    def post_process(self):
        """motulator calls this after a run; the lists need nothing more."""


def in_motulator(motor, schedule, speed, reference):
    """The currents and voltages at each sample, for an electrical speed that is a function of time."""
    data = SynchronousMachinePars(
        n_p=motor.pole_pairs, R_s=motor.Rs, L_d=motor.Ld, L_q=motor.Lq, psi_f=motor.magnet_flux
    )
    machine = model.Drive(
        model.VoltageSourceConverter(DC_VOLTAGE),
        model.SynchronousMachine(data),
        model.ExternalRotorSpeed(lambda time: speed(time) / motor.pole_pairs),
    )
    drive = Drive(schedule, speed, reference)
    model.Simulation(machine, drive).simulate((len(reference) - 0.5) * DT, max_step=DT / 4)
    return np.array(drive.currents), np.array(drive.voltages)


def reluctance_steps(salient=True):
    """Steps at rated speed: the reference, our simulation, and motulator's currents and voltages."""
    speed = RELUCTANCE.rated_speed
    reference = np.repeat(
        [0, 7, 7 + 14j, 13 + 14j, 4 - 10j], [10, 60, 60, 60, 60]
    )  # the fourth is out of reach
    controller = al.Controller(servo_of(RELUCTANCE, speed, salient), limit=LIMIT)
    ours = al.simulate(
        plant_of(RELUCTANCE, speed), 0, len(reference) - 1, gain=controller, reference=reference
    )
    schedule = Schedule(RELUCTANCE, [speed], salient)
    return reference, ours, *in_motulator(RELUCTANCE, schedule, lambda time: speed + 0 * time, reference)


def magnet_run_up():
    """From standstill to rated speed in 0.1 s. To the servo, the magnet's voltage is a disturbance."""
    reference = np.repeat([0, -1 + 3j, -3 + 4j], [20, 460, 160])
    schedule = Schedule(MAGNET, np.linspace(0, MAGNET.rated_speed, 11))
    return reference, *in_motulator(
        MAGNET, schedule, lambda time: MAGNET.rated_speed * np.minimum(time / 0.1, 1), reference
    )


def margins_over_speed(motor, speeds, factor):
    """Of the servo for each speed, on a motor whose inductances are ``factor`` times the model's."""
    true = motor._replace(Ld=factor * motor.Ld, Lq=factor * motor.Lq)
    return [servo_of(motor, speed).margins(plant_of(true, speed)) for speed in speeds]


def draw_margins(axes):
    speeds = np.linspace(0, RELUCTANCE.rated_speed, 9)
    for factor in (0.7, 1, 1.3):
        margins = margins_over_speed(RELUCTANCE, speeds, factor)
        phases, gains = [found.phase for found in margins], [found.gain[1] for found in margins]
        axes[0].plot(speeds / 2 / np.pi, phases, label=f"{factor:g} times the inductances")
        axes[1].plot(speeds / 2 / np.pi, gains)
        least = f"{min(phases):.0f} degrees and a factor of {min(gains):.2f}"
        print(f"With {factor:g} times the inductances, the margins are at least {least}")
    axes[0].set(title="Reluctance motor, disk margins", ylabel="rotation, degrees", ylim=(0, 50))
    axes[0].legend()
    axes[1].set(xlabel="electrical speed, Hz", ylabel="gain factor", ylim=(1, 2.5))


def draw(axes, title, reference, current, voltage):
    time = 1e3 * DT * np.arange(len(reference))
    for part, colour, label in ((np.real, "C0", "$i_d$"), (np.imag, "C1", "$i_q$")):
        axes[0].step(time, part(reference), colour, where="post", linewidth=4, alpha=0.25)
        axes[0].plot(time, part(current), colour, label=label)
    axes[0].set(title=title, ylabel="current and reference, A")
    axes[0].legend()
    axes[1].step(time, np.abs(voltage), "C2", where="post")
    axes[1].axhline(LIMIT, color="0.5", linestyle=":")
    axes[1].set(xlabel="time, ms", ylabel="|u| and its limit, V", ylim=(0, 1.05 * LIMIT))


def main():
    figure, axes = plt.subplots(
        2, 4, figsize=(16, 6), sharex="col", height_ratios=[2, 1], layout="constrained"
    )
    for column, (title, salient) in enumerate(
        {"widely linear design": True, "conjugate term ignored": False}.items()
    ):
        reference, ours, current, voltage = reluctance_steps(salient)
        miss = np.abs(current - reference)[-10:].max()
        gap = np.abs(ours.outputs[0] - current).max()
        print(f"Reluctance motor, {title}: last error {miss:.2g} A; our simulation is within {gap:.0e} A")
        draw(axes[:, column], f"Reluctance motor, {title}", reference, current, voltage)
    reference, current, voltage = magnet_run_up()
    print(f"Magnet motor at rated speed: {current[-1]:.4f} A for a reference of {reference[-1]} A")
    draw(axes[:, 2], "Magnet motor, scheduled over a run-up", reference, current, voltage)
    draw_margins(axes[:, 3])
    figure.savefig("motor.png")
    print("Saved motor.png")


if __name__ == "__main__":
    main()
