import re

import pytest

import rigs


def test_list_shows_environments_scenarios_and_policies(cli):
    assert re.search(r"(?s)QuadTankDelay-v0.*mismatch.*pi +(yes +){6}yes", cli("list"))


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
        (["bench", "--policy", "missing.py:f"], "cannot be imported"),
        (["bench", "--episodes", "0"], "episodes must be"),
    ],
)
def test_a_mistake_gives_one_message(cli, arguments, message):
    output = cli(*arguments, ok=False)
    assert message in output and len(output.splitlines()) == 1
