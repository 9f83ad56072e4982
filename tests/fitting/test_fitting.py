from pathlib import Path

import numpy as np
import pytest

import papers
import rigs
from tank_gym import InputError, evaluate, fit, load_plant
from tank_gym.fitting.parameters import select_parameters
from tank_gym.fitting.procedure import fit_log
from tank_gym.logs import Log

DATA = Path(__file__).parents[3] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the measured logs are other people's, and are not here")


def steps(plant, rows, seed):
    """Random pump settings about the operating point, each held for 25 rows."""
    factors = np.random.default_rng(seed).uniform(0.4, 1.35, (rows // 25, len(plant.pump_names)))
    return np.repeat(plant.operating_pumps * factors, 25, axis=0)


def levels_under(plant, pumps, start):
    """The levels at each row, whose pump setting holds until the next."""
    first = {"pumps": dict(zip(plant.pump_names, pumps[0].tolist(), strict=True))}
    env = rigs.make(plant, duration=plant.spec.dt * len(pumps), start=first)
    return np.vstack([start, rigs.run(env, pumps, options={"levels": start})["levels"][:-1]])


def noisy_log(plant, rows=1000, seed=0, noise=0.1):
    pumps = steps(plant, rows, seed)
    levels = levels_under(plant, pumps, 0.3 * plant.heights)[:, plant.measured]
    return Log("log", plant.spec.dt * np.arange(rows), pumps, np.random.default_rng(seed).normal(levels, noise))


def perturbed(template):
    """The template with each default parameter changed by up to 20%, and those changes."""
    random = np.random.default_rng(3)
    parameters = select_parameters(template, free=[], fix=[])
    changes = {parameter.key: parameter.initial * random.uniform(0.8, 1.2) for parameter in parameters}
    for name, pump in template.spec.pumps.items():
        first, *rest = (f"pumps.{name}.feeds.{tank}.share" for tank in pump.feeds)
        if rest:
            changes[first] = min(changes[first], 0.97)
            changes[rest[0]] = 1 - changes[first]
    return template.replace(changes), changes


def test_a_perturbed_plant_is_recovered_and_predicts_new_input(env_id):
    template = load_plant(env_id)
    true, values = perturbed(template)
    result = fit_log(noisy_log(true), template)
    pumps = steps(template, 1000, seed=1)
    start = 0.4 * true.heights
    errors = levels_under(result.plant, pumps, start) - levels_under(true, pumps, start)
    assert np.sqrt((errors**2).mean(axis=0)).max() < 0.1
    assert list(result.noise.values()) == pytest.approx([0.1] * len(true.measured), rel=0.12)
    assert not result.poor
    for key in values.keys() & result.parameters.keys():
        assert abs(result.parameters[key].value - values[key]) < 4 * result.parameters[key].error, key


def test_standard_errors_match_the_scatter_between_logs():
    plant = rigs.one_tank()
    fits = [fit_log(noisy_log(plant, 200, seed), plant).parameters["orifices.out.area"] for seed in range(30)]
    assert np.std([(f.value - 0.02) / f.error for f in fits]) == pytest.approx(1, abs=0.35)


def test_an_uneven_log_from_scipy_with_gaps_and_an_unmeasured_tank():
    random = np.random.default_rng(0)
    rates, height = papers.RATES["TwoTank-v0"]
    pumps = np.repeat(random.uniform(20, 130, (30, 2)), 10, axis=0)
    levels = np.vstack([[9, 4], papers.integrate(rates, height, [9, 4], pumps[:-1], 4)])
    kept = (np.arange(300) % 10 == 0) | (random.random(300) < 0.6)
    readings = np.column_stack([np.full(300, np.nan), random.normal(levels[:, 1], 0.02)])
    template = load_plant("TwoTank-v0").replace({"orifices.a1.area": 0.25, "pumps.u2.gain": 0.2})
    result = fit_log(Log("log", 4.0 * np.flatnonzero(kept), pumps[kept], readings[kept]), template)
    found = [result.parameters[key].value for key in ("orifices.a1.area", "pumps.u2.gain", "start.h1")]
    assert found == pytest.approx([0.2, 0.3, 9], rel=0.03)


def test_what_the_log_cannot_determine_is_named():
    plant = rigs.one_tank()
    log = noisy_log(plant, 400)
    assert fit_log(log, plant).undetermined == []
    scale_free = fit_log(log, plant, free=["tanks.*.area"])
    assert set(scale_free.undetermined) == {"tanks.h.area", "orifices.out.area", "pumps.u.gain"}
    assert "cannot determine" in str(scale_free)
    assert fit_log(log, plant, free="tanks.h.area", fix="pumps.u.gain").undetermined == []
    with pytest.raises(InputError, match=r"Did you mean 'pumps.u.gain'"):
        fit_log(log, plant, fix=["pump.u.gain"])


def test_the_held_out_part_does_not_touch_the_fit_and_a_poor_fit_says_so():
    plant = rigs.one_tank()
    log = noisy_log(plant, 400)
    shifted_readings = log.readings.copy()
    shifted_readings[300:] += 5
    good = fit_log(log, plant)
    poor = fit_log(Log("log", log.time, log.pumps, shifted_readings), plant)
    assert poor.parameters == good.parameters
    assert poor.held_out_rmse["h"] == pytest.approx(5, abs=0.1)
    assert "This fit is poor" in str(poor) and "poor" not in str(good)


def test_the_command_writes_a_plant_that_works_anywhere_and_leaves_the_log(cli, tmp_path):
    log = noisy_log(perturbed(load_plant("TwoTank-v0"))[0], 600)
    table = np.column_stack([log.time, log.pumps, 10 * log.readings])
    np.savetxt(tmp_path / "log.csv", table, "%.4f", ";", header="Time;U1;U2;H1 [mm];Lower [mm]", comments="")
    before = (tmp_path / "log.csv").read_bytes()
    arguments = ["fit", "log.csv", "--plant", "TwoTank-v0", "--column", "h2=Lower"]
    assert "held out" in cli(*arguments, "--out", "rig.toml")
    assert (tmp_path / "rig.png").read_bytes().startswith(b"\x89PNG")
    results = evaluate(["pi", "hold"], tmp_path / "rig.toml", episodes=3)
    assert results["pi"].metrics["iae"].mean() < 0.5 * results["hold"].metrics["iae"].mean()
    assert "is an input" in cli(*arguments, "--out", "log.csv", ok=False)
    assert (tmp_path / "log.csv").read_bytes() == before


@needs_data
def test_the_cascaded_tanks_benchmark():
    path = DATA / "cascaded_tanks.csv"
    model = fit(path, "CascadedTanks", columns={"u": "uEst", "h2": "yEst"}, period=4, holdout=0).plant
    # With every parameter fixed, the first 50 samples set only the starting levels.
    test = fit(path, model, columns={"u": "uVal", "h2": "yVal"}, period=4, fix="*", holdout=1 - 50 / 1024)
    assert (test.fitted_rows, set(test.parameters)) == (50, {"start.h1", "start.h2"})
    print(f"test RMSE {test.held_out_rmse['h2']:.3f} V")
    assert test.held_out_rmse["h2"] == pytest.approx(0.18, abs=0.005)  # as docs/fitting.md has it


@needs_data
def test_the_quadruple_tank_log():
    columns = {f"h{i}": f"y{i}_d [cm]" for i in (1, 2, 3, 4)}
    result = fit(DATA / "quadruple_tank.csv", "QuadTankMinPhase-v0", columns=columns, holdout=1 / 3)
    assert result.log.time[result.fitted_rows - 1] == pytest.approx(80)
    assert max(result.held_out_rmse.values()) <= 0.08
