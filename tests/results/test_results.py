import base64
import json
import zlib
from dataclasses import replace

import numpy as np
import pytest

from tank_gym import InputError, Results, evaluate, load_plant
from tank_gym.environments import Setup
from tank_gym.results import Board, Conditions, Score
from tank_gym.results.standings import standings
from tank_gym.results.statistics import Bootstrap
from tank_gym.results.verification import problems


@pytest.fixture(scope="module")
def honest():
    return evaluate(["pi", "smc"], "TwoTank-v0", episodes=3)


@pytest.fixture
def path(honest, tmp_path):
    honest.save(tmp_path / "results.json")
    return tmp_path / "results.json"


def edit(path, change):
    content = json.loads(path.read_text())
    change(content["boards"][0])
    path.write_text(json.dumps(content))


def test_a_saved_file_loads_whole(honest, path):
    loaded = Results.load(path)
    np.testing.assert_equal(vars(loaded["pi"]), vars(honest["pi"]))
    assert loaded.versions["numpy"] == np.__version__
    assert loaded.boards[0].fingerprint == honest.boards[0].fingerprint
    assert str(loaded) == str(honest)


def test_verify_passes_an_honest_file_even_after_a_json_tool_rewrote_it(cli, path):
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True, indent=2).replace(".0,", ","))
    assert "Verified" in cli("verify", path)


def better_score(board):
    board["scores"][0]["metrics"]["iae"][1] *= 0.9999


def other_action(board):
    actions = np.frombuffer(zlib.decompress(base64.b64decode(board["scores"][0]["actions"])), "<f4").copy()
    actions[2500] = 0.123
    board["scores"][0]["actions"] = base64.b64encode(zlib.compress(actions.tobytes())).decode()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (better_score, "claims iae"),
        (other_action, "in episode 2"),
        (lambda board: board["seeds"].__setitem__(0, 7), "not the test seeds"),
        (lambda board: board["conditions"].update(noise=0), "fingerprint does not match"),
        (lambda board: board["scores"][0].pop("actions"), "no recorded actions"),
        (lambda board: board["hold"]["metrics"]["iae"].__setitem__(0, 1e6), "yardstick hold"),
    ],
)
def test_verify_fails_an_edited_file(cli, path, change, message):
    edit(path, change)
    assert message in cli("verify", path, ok=False)


def test_a_forged_fingerprint_does_not_hide_other_seeds_or_an_easier_plant(honest):
    assert any(problems(replace(honest.boards[0], seed_base=1)))
    easier = evaluate("pi", load_plant("TwoTank-v0").replace({"pumps.u1.max": 900}), episodes=2).boards[0]
    assert not any(problems(easier))
    disguised = replace(easier, conditions=easier.conditions.model_copy(update={"environment": "TwoTank-v0"}))
    assert "not that of TwoTank-v0" in next(problems(disguised))
    assert "custom conditions" in disguised.title


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: '{"scores": []}', "not a tank-gym results file"),
        (lambda text: "iae,ise\n1,2", "not a tank-gym results file"),
        (lambda text: text.replace('"format_version":3', '"format_version":4', 1), "Upgrade tank-gym"),
        (lambda text: text.replace('"ise":[', '"ise":[1,', 1), "one ise for each episode"),
        (lambda text: text.replace('"actions":"', '"actions":"AAAA', 1), "cannot be unpacked"),
    ],
)
def test_a_bad_file_gets_its_cause(path, change, message):
    path.write_text(change(path.read_text()))
    with pytest.raises(InputError, match=message):
        Results.load(path)


def test_only_equal_fingerprints_share_a_table(honest):
    others = [{"scenario": "faults"}, {"noise": 0.5}, {"dt": 2}, {"seed_base": 99}, {"episodes": 4}]
    boards = [evaluate("hold", "TwoTank-v0", **{"episodes": 3} | other).boards[0] for other in others]
    alike = evaluate("hold", "TwoTank-v0", episodes=3, reward="ise").boards[0]
    merged = Results([*honest.boards, *boards, alike]).boards
    assert [len(board.scores) for board in merged] == [3, 1, 1, 1, 1, 1]
    assert len(Results(boards).shown()[3].scores) == 1  # private seeds have no references


def test_a_policy_lands_among_the_references_and_cannot_take_their_names():
    results = evaluate({"pi": lambda observation: [-1, -1], "<b>": "mpc"}, "TwoTank-v0", episodes=10)
    board = results.shown()[0]
    assert board["pi"].reference and not board["pi (2)"].reference
    assert board["<b>"].agrees_with(board["mpc"])
    assert "optimum" in str(results) and "pi (2) *" in str(results)
    assert "&lt;b&gt;" in results._repr_html_() and "<b>" not in results._repr_html_()


@pytest.mark.parametrize("skewed", [False, True])
def test_the_intervals_cover_a_known_difference_95_times_in_100(skewed):
    random, bootstrap, covered = np.random.default_rng(0), Bootstrap(50), 0
    for _ in range(1000):
        shared = random.lognormal(6, 0.5, 50)
        extra = 30 * random.lognormal(-0.32, 0.8, 50) if skewed else random.normal(30, 40, 50)
        interval = bootstrap.mean((shared + extra) - shared)
        covered += interval.low <= 30 <= interval.high
    assert 930 <= covered <= 970


def test_the_interval_of_a_ratio_covers_it():
    random, bootstrap, covered = np.random.default_rng(1), Bootstrap(50), 0
    for _ in range(600):
        best = random.lognormal(6, 0.4, 50)
        interval = bootstrap.ratio(best * random.uniform(1, 2, 50), best)
        covered += interval.low <= 1.5 <= interval.high
    assert 0.92 <= covered / 600 <= 0.98


def test_pairing_separates_a_small_steady_gap_and_a_noisy_one_shares_a_rank():
    random = np.random.default_rng(0)
    base, wobble = random.uniform(100, 900, 50), random.normal(0, 20, 50)
    iae = {"a": base, "b": base + 1 + wobble - wobble.mean(), "c": base + 2, "d": 5 * base}
    scores = tuple(Score(name, {"iae": values}) for name, values in iae.items())
    yardsticks = Score("hold", {"iae": 5 * base}), Score("optimum", {"iae": base / 2})
    rows = standings(Board(Conditions.of(Setup("TwoTank-v0")), 50, 0, *yardsticks, scores))
    assert [row.rank for row in rows] == [None, 1, 1, 3, 4]
    assert [rows[i].normalised.value for i in (0, 1, 4)] == pytest.approx([100, 400 / 4.5, 0])
    assert rows[1].ratio.value == pytest.approx(2)
