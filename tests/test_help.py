"""`help()` and `--help` explain every public name."""

import doctest
import inspect
import re

import pytest

import tank_agents
import tank_gym
from tank_gym.environments import KEYWORDS, TankEnv, TankVectorEnv
from tank_gym.ids import GENERATED

PUBLIC = {name: getattr(package, name) for package in (tank_gym, tank_agents) for name in package.__all__}
PUBLIC |= {"TankEnv": TankEnv, "TankVectorEnv": TankVectorEnv}
FROM_OTHER_FUNCTIONS = ("Fit", "Plant", "Results", "Score", "Task")  # users get these, and do not construct them
COMMANDS = ("list", "bench", "run", "tune", "stress", "leaderboard", "verify", "fit", "export", "reproduce", "train")


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_explains_its_parameters_and_its_example_runs(name, tmp_path, monkeypatch):
    public, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    is_error = isinstance(public, type) and issubclass(public, Exception)
    if not is_error and name not in FROM_OTHER_FUNCTIONS:
        signature = inspect.signature(public)
        assert len(str(signature)) < 600
        for parameter in signature.parameters.keys() - {"data"}:
            assert re.search(rf"^(\w+, )*\**{parameter}(, \w+)*( :|$)", text, re.M), parameter
    assert "Returns\n-------" in text or isinstance(public, type)
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("environment", [TankEnv, TankVectorEnv])
def test_an_environment_gives_its_spaces_reward_and_keywords(environment):
    text = inspect.getdoc(environment).lower()
    assert all(word in text for word in ("observation", "action", "reward", *KEYWORDS))


def test_the_command_has_a_version_and_whole_summaries(cli):
    assert cli("--version").strip() == f"tank-gym {tank_gym.__version__}"
    overview = cli("--help").partition("Commands:")[2]
    assert "..." not in overview and all(command in overview for command in COMMANDS)


@pytest.mark.parametrize("command", ["bench", "run", "tune", "stress", "fit", "export", "train"])
def test_a_commands_help_names_the_scenarios_and_no_python_types(command, cli):
    text = cli(command, "--help")
    assert not re.search(r"<(list|str|int|float|path)", text)
    assert "--scenario" not in text or all(scenario in text for scenario in GENERATED)
