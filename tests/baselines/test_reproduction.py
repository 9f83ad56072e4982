"""The papers' tables, and the values of independent simulations written straight from the equations."""

import numpy as np
import pytest

from tank_baselines.reproduction import ansari2020, aranda2023, gouta2015, meng2020, sutha2015, verdicts
from tank_baselines.reproduction.experiment import Run


def outcomes(paper, experiment):
    return {label: run.perform(paper.ENV) for label, run in paper.EXPERIMENTS[experiment].items()}


@pytest.mark.parametrize(
    ("law", "table", "tolerance"),
    [
        ("smc", [181380, 286430, 1267.9, 782.9, 25257, 10289], 0.02),
        ("bsstc", [191950, 320300, 1346.0, 861.1, 25492, 10503], 0.12),
    ],
)
def test_aranda_table_4(law, table, tolerance):
    metrics = Run("aranda2023-steps", law).perform(aranda2023.ENV).metrics
    ours = [metrics[f"{index}_{tank}"] for index in ("itae", "iae", "ise") for tank in ("h3", "h4")]
    assert ours == pytest.approx(table, rel=tolerance)


def test_aranda_modulation_tracks_noise_with_less_pump_travel():
    plain, modulated = (run.metrics for run in outcomes(aranda2023, "noise").values())
    assert modulated["pump_travel"] < plain["pump_travel"]
    assert [modulated["iae_h3"], modulated["iae_h4"]] == pytest.approx([1345, 837], rel=0.1)
    assert modulated["steady_state_error"] < 0.1


def test_aranda_pump_loss_is_estimated():
    run = aranda2023.EXPERIMENTS["pump-loss"]["mf-bsstc"].perform(aranda2023.ENV)
    assert run.probed[run.during(720, 900), 0].mean() * 706.85 / 0.9 == pytest.approx(-300, rel=0.1)


def test_ansari_pour():
    runs = outcomes(ansari2020, "pour")
    ours = np.array([(run.iae_after(200), run.metrics["pump_travel"]) for run in runs.values()])
    assert ours[1:] == pytest.approx(np.array([[40, 34069], [37, 671], [174, 220]]), rel=0.1)
    # The independent run of pi does not state its anti-windup, on which these depend strongly.
    assert ours[0] == pytest.approx([191, 19], rel=0.25)


def test_meng_steps():
    step, limited = outcomes(meng2020, "step"), outcomes(meng2020, "limited-pumps")
    band = [0.4, 0.32]
    assert step["dob-backstepping"].time_within(band).max() == pytest.approx(3.9, rel=0.1)
    assert step["dob-backstepping"].errors.max() == pytest.approx(0.002, rel=0.1)
    assert step["dob-smc"].errors.max(axis=0) == pytest.approx([3.1, 2.6], rel=0.1)
    assert limited["dob-backstepping"].time_within(band) == pytest.approx([31, 23], rel=0.1)


def test_gouta_trapezoid():
    names = ("iae_h1", "iae_h2", "pump_travel", "time_saturated")
    ngpc, backstepping = ([run.metrics[name] for name in names] for run in outcomes(gouta2015, "trapezoid").values())
    assert ngpc == pytest.approx([47.1, 39.6, 82, 2], rel=0.1)
    assert backstepping == pytest.approx([196.0, 170.2, 39, 0], rel=0.1)


def test_sutha_servo():
    metrics = Run("sutha2015-servo", "cross-smc").perform(sutha2015.ENV).metrics
    assert [metrics["iae_h1"], metrics["iae_h2"]] == pytest.approx([367, 337], rel=0.1)


def test_a_verdict_follows_from_the_numbers():
    assert verdicts.value("x", 100, 101.9, 0.02).verdict == verdicts.lower("x", "", 1, 2).verdict == "reproduced"
    assert verdicts.value("x", 100, 97.9, 0.02).verdict == verdicts.lower("x", "", 2, 2).verdict == "not reproduced"


def test_the_command_writes_tables_and_plots(cli, tmp_path):
    output = cli("reproduce", "ansari2020", "--out", "results")
    assert all(verdict in output for verdict in ("reproduced", "not checkable"))
    assert "| pade-smc is lower |" in (tmp_path / "results" / "ansari2020.md").read_text(encoding="utf-8")
    assert (tmp_path / "results" / "ansari2020-pour.png").read_bytes().startswith(b"\x89PNG")
    assert "Did you mean 'meng2020'" in cli("reproduce", "meng", ok=False)
