import control
import numpy as np
import pytest

import rigs
from tank_gym import Policy, Scenario, make_policy
from tank_gym.environments import Setup
from tank_gym.playing import play
from tank_gym.playing.stability import stability
from tank_gym.playing.stress import EPISODES, Sweep, margins
from tank_gym.scenario import VALIDATION

STEP = {"duration": 600, "start": {"equilibrium": {"h": 16}}, "setpoints": [{"time": 0, "levels": {"h": 17}}]}


@pytest.mark.parametrize(("kp", "ti"), [(1.0, 40), (2.5, 25), (5.0, 60)])
def test_a_pi_loop_diverges_at_its_delay_margin(kp, ti):
    plant = rigs.one_tank()
    setup, linear = Setup(plant, Scenario(**STEP)), plant.linearize()
    found = margins(setup, make_policy("pi", setup, {"kp": kp, "ti": ti}))
    loop = control.ss(linear.A, linear.B, linear.C, 0) * control.tf([kp * ti, kp], [ti, 0])
    _, phase, _, crossover = control.margin(loop)
    # Holding each setting for a period is itself a delay of half a period.
    assert found.stability.delay_margin == pytest.approx(np.radians(phase) / crossover - setup.dt / 2, rel=0.15)
    assert found.sweeps[0].margin < 1.15 * found.stability.delay_margin


@pytest.mark.parametrize("lowest", [0, 2])  # a stronger pump would stand at a high lower limit, and rest there
def test_the_gain_margin_is_python_controls_and_backlash_can_only_lower_it(lowest):
    plant, gains = rigs.one_tank({"pumps.u.min": lowest, "pumps.u.lag": 2}), {"kp": 4.0, "ti": 40, "td": 0, "b": 1}
    setup, linear = Setup(plant, Scenario(**STEP)), plant.linearize()
    model = control.c2d(control.ss(linear.A, linear.B, linear.C, 0) * control.ss(control.tf(1, [2, 1])), 1)
    expected = control.margin(model * control.tf([4, -4 + 4 / 40], [1, -1], 1))[0]
    assert stability(setup, make_policy("pid", setup, gains)).gain_margin == pytest.approx(expected, rel=0.08)
    wider_than_the_small_step = {"gap": 0.004, "slack": 0.02}
    assert 1 < stability(setup, make_policy("pid", setup, gains | wider_than_the_small_step)).gain_margin < expected


def test_a_policy_that_ignores_small_errors_cannot_hide_its_instability():
    class DeadBand(Policy):
        def control(self, reading):
            return self.task.plant.operating_pumps + 10 * (reading.errors - np.clip(reading.errors, -0.1, 0.1))

    setup = Setup(rigs.one_tank(), Scenario(**STEP))
    assert stability(setup, DeadBand(setup.task)).delay_margin < 3


def test_a_loop_that_oscillates_with_little_error_is_not_called_safe():
    setup = Setup("QuadTankMinPhase-v0")
    assert 2 < stability(setup, make_policy("pi", setup)).gain_margin < 4


def test_each_stress_is_what_a_scenario_would_give():
    def iae(plant, **keys):
        setup = Setup(plant, Scenario(**STEP, **keys))
        policy = make_policy("pi", setup, {"kp": 3, "ti": 30})
        return play(setup, policy, range(VALIDATION, VALIDATION + EPISODES)).metrics["iae"].mean(), setup, policy

    plant = rigs.one_tank({"sensors.h.noise": 0.02})
    calm, setup, policy = iae(plant)
    found = margins(setup, policy)
    delay, higher, _, noise = (dict(zip(sweep.amounts, sweep.errors, strict=True)) for sweep in found.sweeps)
    assert found.iae == pytest.approx(calm, rel=1e-3)
    assert delay[4] == pytest.approx(iae(plant, hidden={"pump_delay": 4})[0] / calm, rel=1e-3)
    assert higher[2] == pytest.approx(iae(plant, mismatch={"pump_gains": 2})[0] / calm, rel=1e-3)
    assert noise[20] == pytest.approx(iae(plant, noise=20)[0] / calm, rel=1e-3)


def test_a_margin_lies_where_the_error_first_doubles():
    assert Sweep("", "", np.arange(4), np.array([1, 1, 4, 1.5])).margin == pytest.approx(1.5)
    assert Sweep("", "", np.arange(2), np.array([1, 1.9])).margin is None


def test_a_policy_that_ignores_its_sensors_has_no_margin_for_noise_or_delay():
    class Blind(Policy):
        def control(self, reading):
            return reading.pumps

    setup = Setup("TwoTank-v0")
    found = margins(setup, Blind(setup.task), episodes=2)
    assert (found.sweeps[0].margin, found.sweeps[3].margin, found.stability.delay_margin, found.travel) == (
        None,
        None,
        None,
        0,
    )


def test_the_command_stresses_a_network_and_plots(cli, tmp_path):
    output = cli("stress", "TwoTank-v0", "--policy", "ppo", "--episodes", 2, "--plot", "margins.png")
    assert (
        output.index("gain margin") < output.index("The error doubles")
        and (tmp_path / "margins.png").stat().st_size > 10_000
    )
    assert "tracking" in cli("stress", "TwoTank-v0", "--policy", "sac", "--scenario", "tracking", ok=False)
