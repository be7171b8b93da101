"""The motor against motulator, which we did not write, and the rotor against its closed form."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest


def example(name):
    with matplotlib.rc_context():  # importing motulator changes the style
        return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "examples" / name)))


def test_the_reluctance_motor_follows_motulator_through_the_voltage_limit():
    motor = example("motor.py")
    reference, ours, current, voltage = motor.reluctance_steps()
    assert np.abs(ours.outputs[0] - current).max() < 1e-6
    assert np.abs(voltage).max() == pytest.approx(motor.LIMIT)
    assert abs(current[-1] - reference[-1]) < 1e-3
    assert np.abs(motor.reluctance_steps(salient=False)[2][-10:] - reference[-1]).max() > 1


def test_the_magnet_motor_reaches_its_reference():
    reference, current, _ = example("motor.py").magnet_run_up()
    assert np.abs(current - reference)[100:400].max() < 0.15
    assert abs(current[-1] - reference[-1]) < 1e-6


def test_the_rotor_has_the_natural_frequencies_of_its_bearings():
    rotor = example("rotor.py")
    expected = np.sqrt(np.array([rotor.KX, rotor.KY]) / rotor.MASS)
    assert rotor.rotor(0).modes().frequency == pytest.approx(expected, rel=1e-11)
