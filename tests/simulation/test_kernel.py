"""The compiled loop under a limit against the Python one."""

import _thread
import signal
from unittest import mock

import numpy as np
import pytest
from support import error, for_random_seeds, gaussian, measured_plant, widely_linear_plant

import antilinear_lqr as al
from antilinear_lqr._simulation import loops

pytestmark = pytest.mark.skipif(not al.compiled, reason="the kernel is not built")


@for_random_seeds(40)
def test_the_two_loops_agree(rng):
    n, m, runs, steps = rng.integers(2, 6), rng.integers(1, 3), rng.integers(1, 4), rng.choice([0, 1, 25])
    plant = rng.choice([measured_plant, widely_linear_plant])(rng, n, m, m, size=0.9)
    design = rng.choice(
        [
            lambda: al.lqr(plant, 1, 1),
            lambda: al.finite_horizon_lqr(plant, 1, 1, 25),
            lambda: al.lqg(plant, 1, 1, 1, 1),
            lambda: al.lqi(plant, 1, 1, 1),
            lambda: al.lqi(plant, 1, 1, 1, frequencies=[1, -2], estimator=al.lqe(plant, 1, 1)),
        ]
    )()
    gain = al.Controller(design, limit=rng.choice([0.05, 0.5, np.inf], rng.choice([1, m])))
    names = "inputs", "reference", "disturbance", "feedforward"
    signals = {key: gaussian(rng, m, runs, steps + 1) for key in names}
    x0 = gaussian(rng, n, runs)
    with mock.patch.object(loops, "_PIECE", 500), mock.patch.object(loops, "solve_input", None):
        ours = al.simulate(plant, x0, steps, gain=gain, **signals)
    with mock.patch.object(loops, "compiled", False):
        theirs = al.simulate(plant, x0, steps, gain=gain, **signals)
    assert max(error(ours.states, theirs.states), error(ours.inputs, theirs.inputs)) < 1e-10


def test_ctrl_c_stops_a_long_run(request):
    # A process that was started in the background ignores the signal.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    plant = al.random_system(8, 1, rng=0)
    controller, pieces, compiled = al.Controller(al.lqr(plant, 1, 1), limit=1), [], loops.kernel.run_limited

    def piece(*arguments):
        pieces.append(arguments[-1])
        if len(pieces) == 2:
            _thread.interrupt_main()
        compiled(*arguments)

    with mock.patch.object(loops.kernel, "run_limited", piece), pytest.raises(KeyboardInterrupt):
        al.simulate(plant, np.ones(8), 200_000, gain=controller)
    assert max(pieces) < 50_000
