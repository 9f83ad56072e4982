"""Several training runs as one entry, and the validation episodes."""

import csv
import json

import numpy as np
import pytest
from scipy import stats

from tank_gym import InputError, Results, Scenario, evaluate
from tank_gym.results.standings import standings
from tank_gym.results.statistics import Bootstrap, interquartile_mean
from tank_gym.results.verification import problems
from tank_gym.scenario.seeds import TEST, VALIDATION

ENV, BRIEF = "TwoTank-v0", Scenario(duration=30, setpoints=[{"time": 0}])


def proportional(gain):
    return lambda observation: gain * observation[6:8]


def simulated(random, by_run, by_episode, peculiar, runs=5):
    """Scores with a mean of 1. The episodes' part is skewed, as real ones are."""
    episodes = random.gamma(4, 0.25, 50) - 1
    return (
        1 + by_run * random.normal(size=(runs, 1)) + by_episode * episodes + peculiar * random.normal(size=(runs, 50))
    )


@pytest.mark.parametrize("sizes", [(0.3, 0.1, 0.05), (0.05, 0.6, 0.1), (0, 0.6, 0.05), (0.01, 0, 0.3)])
def test_the_interval_of_five_runs_covers_the_truth(sizes):
    random, bootstrap = np.random.default_rng(0), Bootstrap(50)
    intervals = [bootstrap.mean(simulated(random, *sizes)) for _ in range(600)]
    assert 0.90 <= np.mean([low <= 1 <= high for _, low, high in intervals]) <= 0.98


def test_where_only_the_runs_differ_the_interval_is_near_students():
    means = np.array([10.0, 11, 12.5, 13, 15])
    _, low, high = Bootstrap(50).mean(np.repeat(means[:, None], 50, axis=1))
    assert (low, high) == pytest.approx(stats.t.interval(0.95, 4, means.mean(), stats.sem(means)), abs=0.3)


def test_two_entries_of_one_recipe_are_seldom_told_apart_though_their_single_runs_are():
    random, bootstrap = np.random.default_rng(0), Bootstrap(50)
    pairs = [np.split(simulated(random, 0.1, 0.6, 0.05, runs=10), 2) for _ in range(200)]
    assert np.mean([bootstrap.tells_apart(one, other) for one, other in pairs]) < 0.07
    assert np.mean([bootstrap.tells_apart(one[0], other[0]) for one, other in pairs]) > 0.7
    assert np.mean([bootstrap.tells_apart(one + 0.4, other) for one, other in pairs]) > 0.9


@pytest.mark.parametrize("runs", [2, 4, 5, 10])
def test_the_interquartile_mean_is_scipys(runs):
    values = np.random.default_rng(runs).lognormal(size=(runs, 7))
    assert interquartile_mean(values) == pytest.approx(stats.trim_mean(values.mean(axis=1), 0.25))


def test_a_list_is_one_row_whose_rank_counts_the_luck_of_its_runs():
    gains = [0.2, 1, 30]
    singles = {f"alone {gain}": proportional(gain) for gain in gains}
    results = evaluate({"group": list(map(proportional, gains))} | singles, ENV, 12, scenario=BRIEF)
    alone = [results[name].metrics["iae"] for name in singles]
    assert results["group"].metrics["iae"] == pytest.approx(np.mean(alone, axis=0))
    assert [run.metrics["iae"].tolist() for run in results["group"].runs] == [each.tolist() for each in alone]
    rows = {row.score.policy: row for row in standings(results.boards[0])}
    assert rows["group"].rank == rows["alone 30"].rank == 1 < rows["alone 1"].rank
    assert rows["group"].score.seeds == 3 and "seeds" in str(results) and "IQM" in results._repr_html_()


def test_a_failed_run_is_named_and_the_rest_are_scored_saved_and_verified(cli, tmp_path):
    entries = {
        "group": [proportional(1), lambda observation: 1 / 0, proportional(2)],
        "lost": [lambda observation: 1 / 0],
    }
    evaluate(entries, ENV, 8, scenario=BRIEF).save(tmp_path / "results.json")
    results = Results.load(tmp_path / "results.json")
    assert results["group"].seeds == 2 and "run 2 (failed and is left out: ZeroDivisionError" in str(results)
    assert "ZeroDivisionError" in results["lost"].failure and not list(problems(results.boards[0]))
    for suffix in ("csv", "html", "md"):
        cli("leaderboard", "results.json", "--out", f"board.{suffix}")
        assert "failed and is left out" in (tmp_path / f"board.{suffix}").read_text(encoding="utf-8")
    row = next(csv.DictReader((tmp_path / "board.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert (row["seeds"], float(row["iqm"])) == ("2", pytest.approx(float(row["objective"])))

    content = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))
    content["boards"][0]["scores"][0]["runs"][2]["metrics"]["iae"][0] *= 0.9
    (tmp_path / "results.json").write_text(json.dumps(content), encoding="utf-8")
    assert "'run 3'" in cli("verify", "results.json", ok=False)


def test_copies_of_one_run_and_an_empty_list_do_not_pass():
    assert "exactly alike" in evaluate({"copies": ["pi", "pi"]}, ENV, 2, scenario=BRIEF)["copies"].note
    with pytest.raises(InputError, match="empty"):
        evaluate({"none": []}, ENV)


def test_validation_episodes_are_others_and_never_share_a_table_with_the_test(tmp_path):
    for split in ("test", "validation"):
        evaluate("pi", ENV, 3, split=split).save(tmp_path / f"{split}.json")
    test, validation = Results.load(tmp_path / "test.json", tmp_path / "validation.json").shown()
    assert (test.seeds[0], validation.seeds[0]) == (TEST, VALIDATION) and "3 validation episodes" in validation.title
    assert [score.policy for score in validation.scores] == ["pi"] and validation.optimum is None
    assert not list(problems(validation)) and not validation["pi"].agrees_with(test["pi"])
    for keywords, message in (
        ({"split": "val"}, "test, validation"),
        ({"split": "validation", "seed_base": 3}, "seed_base"),
    ):
        with pytest.raises(InputError, match=message):
            evaluate("pi", ENV, **keywords)
