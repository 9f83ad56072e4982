"""The papers' claims, and the values of independent simulations written straight from the equations."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tank_baselines.reproduction import (
    PAPERS,
    ansari2020,
    aranda2023,
    gouta2015,
    load_paper,
    meng2020,
    perform_all,
    sutha2015,
)
from tank_baselines.reproduction.judges import all_under
from tank_baselines.reproduction.verdicts import NOT_CHECKABLE, NOT_REPRODUCED, REPRODUCED, Claim, Variant


def check_aranda(outcome_of):
    smc = [outcome_of(aranda2023.SMC).metrics[column] for column in aranda2023.COLUMNS]
    assert smc == pytest.approx([181380, 286430, 1267.9, 782.9, 25257, 10289], rel=0.02)
    bsstc = [outcome_of(aranda2023.BSSTC).metrics[column] for column in aranda2023.COLUMNS]
    assert bsstc == pytest.approx([181804, 286390, 1284.7, 785.1, 25962, 10409], rel=0.02)
    modulated = outcome_of(aranda2023.NOISY_MODULATED).metrics
    assert [modulated["iae_h3"], modulated["iae_h4"]] == pytest.approx([1345, 837], rel=0.1)


def check_ansari(outcome_of):
    runs = [*map(ansari2020.with_pour, (ansari2020.PI, ansari2020.SMC, ansari2020.SOSMC))]
    ours = np.array(
        [
            (outcome_of(run).iae(200), outcome_of(run).metrics["pump_travel"])
            for run in (*runs, runs[2].with_gains(predict=0))
        ]
    )
    assert ours[1:] == pytest.approx(np.array([[40, 34069], [37, 671], [174, 220]]), rel=0.1)
    # The independent run of pi does not state its anti-windup, on which these depend strongly.
    assert ours[0] == pytest.approx([191, 19], rel=0.25)


def check_meng(outcome_of):
    band, backstepping = [0.4, 0.32], outcome_of(meng2020.BACKSTEPPING)
    assert (backstepping.settling_time(band).max(), backstepping.errors.max()) == pytest.approx((3.9, 0.002), rel=0.1)
    assert outcome_of(meng2020.SMC).settling_time(band)[0] == pytest.approx(7.8, rel=0.02)
    assert outcome_of(meng2020.SMC.with_gains(integral_surface=1)).errors.max(axis=0) == pytest.approx(
        [3.1, 2.6], rel=0.1
    )
    assert outcome_of(meng2020.BACKSTEPPING.with_changes(plant={})).settling_time(band) == pytest.approx(
        [31, 23], rel=0.1
    )


def check_gouta(outcome_of):
    names = ("iae_h1", "iae_h2", "pump_travel", "time_saturated")
    ngpc, backstepping = (
        [outcome_of(run).metrics[name] for name in names] for run in (gouta2015.NGPC, gouta2015.BACKSTEPPING)
    )
    assert ngpc == pytest.approx([47.1, 39.6, 82, 2], rel=0.1)
    assert backstepping == pytest.approx([196.0, 170.2, 39, 0], rel=0.1)


def check_sutha(outcome_of):
    metrics = outcome_of(sutha2015.SERVO["cross-smc"]).metrics
    assert [metrics["iae_h1"], metrics["iae_h2"]] == pytest.approx([367, 337], rel=0.1)
    on_the_sign = [sutha2015.SERVO[law].with_gains(magnitude=0, alpha=0.006) for law in ("mls-frsmc", "mls-smc")]
    assert [outcome_of(run).metrics["iae"] for run in on_the_sign] == pytest.approx([405, 429], rel=0.02)


@pytest.mark.parametrize("name", PAPERS)
def test_a_papers_verdicts_could_fail_and_stand_on_its_page(name):
    paper = load_paper(name)
    outcome_of = perform_all(paper)
    globals()[f"check_{name[:-4]}"](outcome_of)
    page = (Path(__file__).parents[2] / "docs" / "papers" / f"{name}.md").read_text(encoding="utf-8")
    for claim in paper.CLAIMS:
        verdict = claim.check(outcome_of).verdict
        assert re.search(rf"\| {re.escape(claim.subject)} \|[^|]*\|[^|]*\| {verdict} \|", page), claim.subject
        if verdict == REPRODUCED:
            assert not claim.judge(*map(outcome_of, claim.negative_control.runs)).holds
        if verdict == NOT_REPRODUCED:
            assert re.match("Ours|The paper's", claim.cause.label) and list(claim.cause.runs) != list(claim.runs)


def test_a_verdict_follows_from_the_numbers():
    claim = Claim("x", "under 2", all_under(2, float), runs=[1], negative_control=Variant("a wrong law", [3]))

    def verdict(**changes):
        return replace(claim, **changes).check(float).verdict

    assert [verdict(), verdict(runs=[3]), verdict(alternatives={"other": [1.5]})] == [
        REPRODUCED,
        NOT_REPRODUCED,
        REPRODUCED,
    ]
    for weakness in (
        {"negative_control": Variant("a wrong law", [1])},
        {"alternatives": {"other": [3]}},
        {"fitted": "it was fitted"},
    ):
        assert verdict(**weakness) == NOT_CHECKABLE


def test_the_command_writes_tables_and_plots(cli, tmp_path):
    output = cli("reproduce", "ansari2020", "--out", "results")
    assert all(text in output for text in ("reproduced", "not checkable", "our own experiment"))
    assert "| pade-smc is lower |" in (tmp_path / "results" / "ansari2020.md").read_text(encoding="utf-8")
    assert (tmp_path / "results" / "ansari2020-pour.png").read_bytes().startswith(b"\x89PNG")
    assert "Did you mean 'meng2020'" in cli("reproduce", "meng", ok=False)
