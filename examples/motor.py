"""Current control of two salient synchronous motors, with the loop closed in motulator 0.5.0.

docs/motor.md explains the model and the results. The nameplate data are from motulator's examples.
"""

from collections import namedtuple

import matplotlib.pyplot as plt
import numpy as np
from motulator.common.control import PWM
from motulator.common.utils import abc2complex
from motulator.drive import model
from motulator.drive.control.sm import CurrentController
from motulator.drive.utils import SynchronousMachinePars

import antilinear_lqr as al

DT, DC_VOLTAGE = 250e-6, 540.0
LIMIT = DC_VOLTAGE / 3**0.5

Motor = namedtuple("Motor", "pole_pairs Rs Ld Lq magnet_flux rated_speed")
RELUCTANCE = Motor(2, 0.54, 41.5e-3, 6.2e-3, 0.0, 2 * np.pi * 105.8)
MAGNET = Motor(3, 3.6, 36e-3, 51e-3, 0.545, 2 * np.pi * 75)
RATED = RELUCTANCE.rated_speed


def plant_of(motor, speed, salient=True):
    """L(di/dt) = u - Rs i - j speed L(i), in rotor coordinates; the state is [i, waiting u]."""
    L = al.Bimatrix((motor.Ld + motor.Lq) / 2, (motor.Ld - motor.Lq) / 2 if salient else 0)
    A, B = -L.inv() @ (motor.Rs + 1j * speed * L), L.inv()
    return al.sample(A, B, dt=DT, delay=1, frame_speed=speed, states="i", inputs="u", outputs="i")


def servo_of(motor, speed, salient=True):
    return al.lqi(plant_of(motor, speed, salient), Q=[1, 0], R=1e-3, QI=0.1)


def scaled(motor, factor):
    return motor._replace(Ld=factor * motor.Ld, Lq=factor * motor.Lq)


def ours(design_at, speeds, flux=0.0):
    """From the current, its reference and the speed to the voltage. The magnet's voltage is fed forward."""
    controller = al.Controller(al.gain_schedule(design_at, speeds), limit=LIMIT)
    return lambda i, r, w: controller.step(i, reference=r, feedforward=back_emf(flux, w), parameter=w)[0]


def back_emf(flux, speed):
    return 1j * speed * flux * np.exp(0.5j * speed * DT)  # the hold delays it by half a sample


def motulators(motor):
    """Its own controller, with the bandwidth, the lead and the realized voltage that its drives give it."""
    pi, sent = CurrentController(SynchronousMachinePars(L_d=motor.Ld, L_q=motor.Lq), 2 * np.pi * 200), [0, 0]

    def control(current, reference, speed):
        lead = np.exp(0.5j * speed * DT)
        sent.append(pi.output(reference, current))
        pi.update(DT, (sent[-2] * lead + sent[-3] / lead) / 2, speed)
        return sent[-1] * lead

    return control


def in_motulator(motor, control, speed, reference, first_voltage=0):
    """The reference, current and voltage at each sample. The speed is a function of time."""
    machine = model.SynchronousMachine(SynchronousMachinePars(*motor[:5]))
    mechanics = model.ExternalRotorSpeed(lambda time: (speed(time) + 0 * time) / motor.pole_pairs)
    drive, record = model.Drive(model.VoltageSourceConverter(DC_VOLTAGE), machine, mechanics), []
    drive.delay.data = [PWM().duty_ratios(first_voltage, DC_VOLTAGE)]

    def interrupt(drive):
        k, rotor = len(record), machine.state.exp_j_theta_m
        current, now = abc2complex(machine.meas_currents()) / rotor, speed(k * DT)
        record.append((reference[k], current, voltage := control(current, reference[k], now)))
        # The voltage acts one sample from now, when the rotor has turned further.
        return DT, PWM().duty_ratios(voltage * rotor * np.exp(1j * now * DT), DC_VOLTAGE)

    interrupt.post_process = lambda: None
    model.Simulation(drive, interrupt).simulate((len(reference) - 0.5) * DT, max_step=DT / 4)
    return np.transpose(record)


def reluctance_steps(salient=True):
    """At rated speed, here and in motulator. The fourth reference is out of reach."""
    reference = np.repeat([0, 7, 7 + 14j, 13 + 14j, 4 - 10j], [10, 60, 60, 60, 60])
    controller = al.Controller(servo := servo_of(RELUCTANCE, RATED, salient), limit=LIMIT)
    run = al.simulate(plant_of(RELUCTANCE, RATED), 0, 249, gain=controller, reference=reference)
    return (
        reference,
        run,
        *in_motulator(RELUCTANCE, ours(lambda _: servo, [0]), lambda _: RATED, reference)[1:],
    )


def magnet_run_up():
    """From standstill to rated speed in 0.1 s."""
    control = ours(lambda speed: servo_of(MAGNET, speed), [0, MAGNET.rated_speed], MAGNET.magnet_flux)
    reference = np.repeat([0, -1 + 3j, -3 + 4j], [20, 460, 160])
    return in_motulator(MAGNET, control, lambda t: MAGNET.rated_speed * np.minimum(t / 0.1, 1), reference)


def reversal(control=None):
    """It settles for 25 ms, and then goes from minus to plus rated speed in 0.2 s."""
    control = control or ours(lambda speed: servo_of(RELUCTANCE, speed), np.linspace(-RATED, RATED, 5))
    return in_motulator(
        RELUCTANCE, control, lambda t: RATED * np.clip(10 * t - 1.25, -1, 1), [7 + 10j] * 1000
    )


def flying_start(flux=MAGNET.magnet_flux):
    """The magnet motor is switched on at rated speed, with a controller that believes in this flux."""
    speed, reference = MAGNET.rated_speed, np.repeat([0, -3 + 4j], [80, 120])
    control = ours(lambda speed: servo_of(MAGNET, speed), [speed], flux)
    return in_motulator(MAGNET, control, lambda time: speed, reference, back_emf(flux, speed))


def tuned(speed):
    """The weights are on the magnetic energy, which evens out the two axes."""
    energy = al.Bimatrix.from_real(np.diag([1, RELUCTANCE.Lq / RELUCTANCE.Ld]))
    return al.lqi(plant_of(RELUCTANCE, speed), al.Bimatrix.block([[energy, 0], [0, 0]]), 3e-4, 0.15 * energy)


def step_figures(make_control):
    """For 1 A in d at rated speed: samples to 2%, cross-coupling, and samples with inductances 30% low."""
    motors = RELUCTANCE, scaled(RELUCTANCE, 0.7)
    runs = [in_motulator(motor, make_control(), lambda time: RATED, [1] * 100)[1] for motor in motors]
    nominal, low = (np.flatnonzero(abs(current - 1) > 0.02)[-1] + 1 for current in runs)
    return nominal, abs(runs[0].imag).max(), low


def margins_over_speed(motor, speeds, factor):
    """Of the servo for each speed, on a motor whose inductances are ``factor`` times the model's."""
    return [servo_of(motor, speed).margins(plant_of(scaled(motor, factor), speed)) for speed in speeds]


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
    figure, axes = plt.subplots(2, 4, figsize=(16, 6), height_ratios=[2, 1], layout="constrained")
    for column, title in enumerate(["Reluctance motor at rated speed", "The same, conjugate term ignored"]):
        reference, _, current, voltage = reluctance_steps(salient=not column)
        draw(axes[:, column], title, reference, current, voltage)
    draw(axes[:, 2], "Scheduled through a reversal", *(run := reversal()))
    print(f"In the reversal, the current is off by at most {abs(run[1] - run[0])[100:].max():.3f} A")
    draw(axes[:, 3], "Magnet motor, flying start", *(run := flying_start()))
    print(f"Flying start: {abs(run[1, :80]).max():.3f} A. A run-up ends at {magnet_run_up()[1, -1]:.4f} A")
    for factor in (0.7, 1, 1.3):
        worst = min(margins_over_speed(RELUCTANCE, np.linspace(0, RATED, 9), factor), key=lambda m: m.disk)
        print(f"Margins with {factor} times the inductances: {worst.phase:.0f} degrees, {worst.gain[1]:.2f}")
    row = "{}: 2% in {} samples, {:.2f} A of cross-coupling, {} samples with the inductances 30% low"
    print(row.format("motulator's controller", *step_figures(lambda: motulators(RELUCTANCE))))
    print(row.format("Ours", *step_figures(lambda: ours(tuned, [RATED]))), tuned(RATED).margins(), sep="\n")
    figure.savefig("motor.png")
    print("Saved motor.png")


if __name__ == "__main__":
    main()
