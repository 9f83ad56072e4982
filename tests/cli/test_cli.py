import re
import subprocess
import sys

import pytest

import rigs
from tank_gym import Results, evaluate, load_plant


def test_list_shows_environments_scenarios_and_policies(cli):
    assert re.search(r"(?s)QuadTankDelay-v0.*mismatch.*pi +(yes +){6}yes", cli("list"))


def test_the_help_does_not_import_the_simulator():
    code = "import sys, tank_gym.cli; tank_gym.cli.build(); print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numba", "tank_gym.plant", "tank_gym.simulation"} & set(imported)


@pytest.mark.parametrize(
    ("command", "usage"),
    [("list", "[ENV]..."), ("leaderboard", "[RESULTS]..."), ("verify", "RESULTS"), ("reproduce", "[PAPER]")],
)
def test_the_help_shows_arguments_in_plain_words(cli, command, usage):
    text = cli(command, "--help")
    assert text.startswith(f"Usage: tank-gym {command} [OPTIONS] {usage}\n") and "<" not in text


def test_bench_ranks_a_policy_from_a_file_on_a_plant_from_a_file(cli, tmp_path):
    (tmp_path / "rig.toml").write_text(rigs.ONE_TANK, encoding="utf-8")
    (tmp_path / "mine.py").write_text("def off(observation):\n    return [-1.0]\n")
    table = cli("bench", "rig.toml", "--policy", "mine.py:off", "--policy", "pi", "--episodes", 8)
    assert re.search(r"(?s)\b1 +pi .*mine.py:off", table)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bench", "QuadTank"], "Did you mean 'QuadTank-v0'"),
        (["bench", "missing.toml"], "cannot be read"),
        (["bench", "--policy", "missing.py:f"], "is not a file"),
        (["bench", "--episodes", "0"], "episodes must be"),
    ],
)
def test_a_mistake_gives_one_message(cli, arguments, message):
    output = cli(*arguments, ok=False)
    assert message in output and len(output.splitlines()) == 1


def test_entrants_with_helpers_of_one_name_keep_their_own(cli, tmp_path):
    for name, setting in (("a", -0.5), ("b", 0.5)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "helper.py").write_text(f"SETTING = {setting}")
        (tmp_path / name / "p.py").write_text("import helper\ndef f(observation):\n    return [helper.SETTING] * 2")
    cli("bench", "TwoTank-v0", "--policy", "a/p.py:f", "--policy", "b/p.py:f", "--episodes", 1, "--out", "r.json")
    here = evaluate({f"{name}/p.py:f": f"{tmp_path}/{name}/p.py:f" for name in "ab"}, "TwoTank-v0", 1)
    for results in (Results.load(tmp_path / "r.json"), here):
        assert [results[f"{name}/p.py:f"].actions.mean() for name in "ab"] == [-0.5, 0.5]


def test_an_output_never_replaces_a_file_of_another_kind(cli, tmp_path):
    (tmp_path / "rig.toml").write_text(rigs.ONE_TANK, encoding="utf-8")
    for command in ("tune", "bench"):
        assert "exists, and is not a" in cli(command, "rig.toml", "--policy", "pi", "--out", "rig.toml", ok=False)
    assert (tmp_path / "rig.toml").read_text(encoding="utf-8") == rigs.ONE_TANK


def test_a_fault_in_a_policys_constructor_gives_one_message(cli, tmp_path):
    (tmp_path / "p.py").write_text("import tank_gym\nclass P(tank_gym.Policy):\n    declare_gains = None")
    for command in ("run", "tune"):
        assert "while it was being built" in cli(command, "TwoTank-v0", "--policy", "p.py:P", ok=False)


def test_tune_says_what_its_gains_would_do_to_a_real_pump(cli, tmp_path):
    slow = load_plant("OneTank").replace({"tanks.h1.area": 3000, "sensors.h1": {"noise": 0.2, "offset": 3}})
    slow.save(tmp_path / "slow.toml")
    said = cli("tune", "slow.toml", "--policy", "pi", "--generations", 8)
    assert all(text in said for text in ("V/cm", "is saturated", "--scenario hardware", "tank-gym export"))
