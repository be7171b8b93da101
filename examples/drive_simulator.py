"""What the worked examples need of motulator, for its versions 0.5.0 and 0.18.

Each function simulates one machine, and calls the user's controller once in each sample. The voltage that
this returns acts one sample later.
"""

import itertools
from collections import namedtuple
from importlib.metadata import version

import numpy as np
from motulator.common import utils
from motulator.common.control import PWM
from motulator.drive import model as drive
from motulator.grid import model as grid

IS_OLD = version("motulator").startswith("0.5.")

Filter = namedtuple("Filter", "Lc Cf Lf Rf Lg")


def run_motor(machine, speed, control, dc_voltage, dt, samples, first_voltage=0):
    """``machine`` is the pole pairs, Rs, Ld, Lq and the magnet's flux; ``speed`` is electrical, of time.

    ``control(k, current)`` gives the voltage. Both are in rotor coordinates, the voltage at the time it acts.
    """

    def mechanical_speed(time):
        return (speed(time) + 0 * time) / machine[0]

    converter = drive.VoltageSourceConverter(dc_voltage)
    if IS_OLD:
        from motulator.drive.utils import SynchronousMachinePars

        motor = drive.SynchronousMachine(SynchronousMachinePars(*machine))
        system = drive.Drive(converter, motor, drive.ExternalRotorSpeed(mechanical_speed))
    else:
        motor = drive.SynchronousMachine(drive.SynchronousMachinePars(*machine))
        mechanics = drive.ExternalRotorSpeed()
        mechanics.set_external_rotor_speed(mechanical_speed)
        system = drive.Drive(motor, mechanics, converter)

    def stator_voltage(k):
        rotor = motor.state.exp_j_theta_m if IS_OLD else np.exp(1j * motor.state.theta_m.real)
        voltage = control(k, utils.abc2complex(motor.meas_currents()) / rotor)
        return voltage * rotor * np.exp(1j * speed(k * dt) * dt)

    _simulate(drive, system, stator_voltage, dc_voltage, dt, samples, first_voltage)


def run_converter(
    parts, grid_voltage, control, dc_voltage, dt, samples, first_voltage=0, capacitor_voltage=0
):
    """A converter with an LCL `Filter`, in stationary coordinates. ``grid_voltage`` is a function of time.

    ``control(k, grid current, voltage at the point of connection)`` gives the converter's voltage.
    """
    data = {
        "L_fc": parts.Lc,
        "C_f": parts.Cf,
        "L_fg": parts.Lf,
        "R_fc": parts.Rf,
        "R_fg": parts.Rf,
        "L_g": parts.Lg,
    }
    if IS_OLD:
        from motulator.grid.utils import ACFilterPars

        lcl = grid.ACFilter(ACFilterPars(**data, u_fs0=capacitor_voltage))
        source = grid.ThreePhaseVoltageSource(0, 0)
    else:
        lcl = grid.LCLFilter(**data, u_f0_ab=capacitor_voltage)
        source = grid.ThreePhaseSource()
    source.generate_space_vector = lambda time, _: grid_voltage(time)
    system = grid.GridConverterSystem(grid.VoltageSourceConverter(dc_voltage), lcl, source)

    def converter_voltage(k):
        as_vector = utils.abc2complex if IS_OLD else utils.line2complex
        return control(k, utils.abc2complex(lcl.meas_grid_currents()), as_vector(lcl.meas_pcc_voltages()))

    _simulate(grid, system, converter_voltage, dc_voltage, dt, samples, first_voltage)


def _simulate(models, system, voltage_at, dc_voltage, dt, samples, first_voltage):
    system.delay.data = [PWM().duty_ratios(first_voltage, dc_voltage)]  # or it starts with zero volts
    counter = itertools.count()

    def interrupt(_):
        return dt, PWM().duty_ratios(voltage_at(next(counter)), dc_voltage)

    interrupt.post_process = lambda: None
    interrupt.get_enable = lambda: True

    end = (samples - 0.5) * dt
    if IS_OLD:
        models.Simulation(system, interrupt).simulate(end, max_step=dt / 4)
    else:
        simulation = models.Simulation(system, interrupt, show_progress=False)
        simulation.cfg.max_step = dt / 4
        simulation.simulate(end)
