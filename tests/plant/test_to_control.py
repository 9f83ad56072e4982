import control
import numpy as np
import pytest

import papers
import rigs
from tank_gym import load_plant


def test_it_simulates_and_linearises_as_the_paper_says():
    plant = load_plant("QuadTankNonMinPhase-v0")
    system = plant.to_control()
    assert (system.input_labels, system.output_labels) == (["u1", "u2"], ["h1", "h2", "h3", "h4"])
    response = control.input_output_response(
        system, np.linspace(0, 100, 5), [3.5, 2.5], [12.6, 13, 4.8, 4.9], solve_ivp_kwargs={"rtol": 1e-8}
    )
    assert response.outputs[:, -1] == pytest.approx([11.40420, 12.39455, 3.06011, 5.91047], abs=1e-4)
    linear = system.linearize(*plant.equilibrium())
    assert np.sort(linear[:2, :].zeros().real) == pytest.approx([-0.0562, 0.0128], abs=1e-4)


def test_delays_become_pade_states():
    system, start = load_plant("QuadTankDelay-v0").to_control(pade_order=4), np.array([10.0, 20, 30, 35])
    states = [*start, *np.zeros(system.nstates - 4)]
    response = control.input_output_response(
        system, np.linspace(0, 60, 4), [4, 2], states, solve_ivp_kwargs={"rtol": 1e-7}
    )
    assert response.outputs.T[1:] == pytest.approx(
        papers.ansari(start, np.zeros(2), np.array([[4, 2]] * 3), 20), abs=0.01
    )


def test_a_lag_becomes_a_pole():
    plant = rigs.one_tank({"pumps.u.lag": 4})
    linear = plant.to_control().linearize([16, 40 * rigs.C], [40 * rigs.C])
    assert np.sort(linear.poles().real) == pytest.approx([-1 / 4, -rigs.C / 8], rel=1e-4)
