import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import gmean

from tank_gym import Results, Score, ids
from tank_gym.results import card
from tank_gym.results.references import shipped, with_references
from tank_gym.scenario import GENERATED

FOUR_TANKS_ONLY = """
from tank_gym import NotApplicable, Policy

class Picky(Policy):
    @classmethod
    def declare_gains(cls, task):
        if len(task.plant.tank_names) < 4:
            raise NotApplicable("it needs four tanks.")
        return {}

    def control(self, reading):
        if self.task.scenario_name == "limits" and self.task.env_id == "QuadTank-v0":
            raise ValueError("out of its depth")
        return reading.pumps
"""


@pytest.fixture(scope="module")
def boards():
    return [shipped(env, scenario) for env in ids.BUILT_IN for scenario in GENERATED]


def grades(boards, policy):
    return next(line.grades for line in card.report_card(boards) if line.policy == policy)


def test_a_grade_is_the_geometric_mean_over_rigs_with_a_paired_interval(boards):
    found, rng = grades(boards, "mpc"), np.random.default_rng(0)
    pairs = np.array([[board[name].metrics["objective"] for name in ("mpc", "pi")] for board in boards])
    ratios = np.divide(*pairs.mean(axis=-1).T).reshape(7, 7)
    assert [found[name].ratio.value for name in GENERATED] == pytest.approx(gmean(ratios))
    assert found["overall"].ratio.value == pytest.approx(gmean(ratios, axis=None))
    again = [gmean(np.divide(*pairs[::7, :, rng.integers(50, size=50)].mean(axis=-1).T)) for _ in range(2000)]
    assert found["standard"].ratio[1:] == pytest.approx(np.quantile(again, [0.025, 0.975]), abs=0.01)
    assert grades(boards, "pi")["overall"].ratio == pytest.approx((1, 1, 1))


def test_a_failed_or_missing_rig_is_never_averaged(boards):
    def without_mpc(board, *others):
        return replace(board, scores=(*(score for score in board.scores if score.policy != "mpc"), *others))

    found = grades([without_mpc(boards[0]), without_mpc(boards[1], Score("mpc", failure="no")), *boards[2:]], "mpc")
    assert [str(found[name]) for name in ("standard", "mismatch", "overall")] == ["6 of 7", "6 of 7", "47 of 49"]
    assert found["faults"] == grades(boards, "mpc")["faults"]
    assert not card.report_card(boards[:-7])


def test_other_episodes_or_conditions_do_not_count(boards):
    eased = replace(boards[0], conditions=boards[0].conditions.model_copy(update={"noise": 0.0}))
    for stranger in (eased, replace(boards[0], seed_base=5)):
        assert str(grades([stranger, *boards[1:]], "mpc")["standard"]) == "6 of 7"


def test_a_users_policy_named_pi_is_not_the_yardstick(boards):
    mine = [replace(board, scores=(replace(board["hold"], policy="pi"),)) for board in boards]
    assert grades(list(map(with_references, mine)), "mpc") == grades(boards, "mpc")


def test_the_suite_prints_a_card_and_says_what_was_not_played(cli, tmp_path):
    (tmp_path / "picky.py").write_text(FOUR_TANKS_ONLY)
    output = cli("bench", "--suite", "--policy", "picky.py:Picky", "--episodes", 1, "--out", "suite.json")
    assert re.search(r"standard +6 of 7 .*mpc.*\n(.*\n)*limits +5 of 7.*\noverall +41 of 49", output)
    assert "it needs four tanks" in output and "out of its depth" in output
    assert len(Results.load(tmp_path / "suite.json").boards) == 49
    assert "Leave out ENV" in cli("bench", "TwoTank-v0", "--suite", ok=False)
