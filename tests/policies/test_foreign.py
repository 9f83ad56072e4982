"""Controllers in other languages. Every program and connection here is the test's own."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import psutil
import pytest

from programs import compiled, needs_c, needs_octave
from tank_gym import InputError, Results, Scenario, evaluate, make_policy
from tank_gym.scenario import scoring_seeds

ENV, EXAMPLES = "QuadTankMinPhase-v0", Path(__file__).parents[2] / "examples"
BRIEF = Scenario(duration=12, setpoints=[{"time": 0}])
SCRIPT = """
import os, subprocess, sys, time
child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"], stdout=subprocess.DEVNULL)
open("pids.draft", "w").write(f"{os.getpid()} {child.pid}")
os.replace("pids.draft", "pids")
for line in sys.stdin:
    if line.startswith("step"):
        if line.split()[1] == "7":
            print("the valve is stuck", file=sys.stderr, flush=True)
            FAULT
        print(3, 3, flush=True)
"""


def script(folder, fault):
    (folder / "law.py").write_text(SCRIPT.replace("FAULT", fault), encoding="utf-8")
    return f"exec:'{sys.executable}' law.py"


def have_ended(folder):
    pids = list(map(int, (folder / "pids").read_text().split()))
    for _ in range(100):
        if not any(psutil.pid_exists(pid) and psutil.Process(pid).status() != "zombie" for pid in pids):
            return True
        time.sleep(0.05)
    return False


def assert_twin_of_pi(policy, episodes):
    twin = make_policy("pi", ENV, {"kp": 3, "ti": 30, "tt": 10})
    results = evaluate({"theirs": policy, "twin": twin}, ENV, episodes)
    assert not results["theirs"].failure
    assert results["theirs"].metrics["iae"] == pytest.approx(results["twin"].metrics["iae"], rel=1e-3)


@needs_c
def test_the_c_example(tmp_path, cli):
    policy = compiled(EXAMPLES / "controller.c", tmp_path / "controller")
    assert_twin_of_pi(policy, 5)
    assert "iae" in cli("run", ENV, "--policy", policy)
    BRIEF.save(tmp_path / "brief.toml")
    assert "hidden delay" in cli("stress", ENV, "--policy", policy, "--scenario", "brief.toml", "--episodes", 1)


@needs_octave
def test_the_octave_example():
    assert_twin_of_pi(f"exec:octave-cli -q '{EXAMPLES / 'controller.m'}'", 2)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("sys.exit(3)", "at step 7 it ended with exit code 3"),
        ("time.sleep(600)", "at step 7 it gave no answer within 3 s"),
        ("print(3, flush=True)", "at step 7 it answered '3'. Give one number for each pump, 2 in all"),
        ("print('nan 3', flush=True)", "at step 7 it answered 'nan 3', which holds NaN"),
        ("print('ans = 3', flush=True)", "at step 7 it answered 'ans = 3', which is not just numbers"),
        ("print(1, 2, flush=True)", "more answers than there were steps"),
    ],
)
def test_a_fault_fails_that_policy_alone_and_leaves_no_process(fault, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = evaluate({"theirs": script(tmp_path, fault), "pi": "pi"}, ENV, 2, scenario=BRIEF, time_limit=3)
    assert message in results["theirs"].failure and "the valve is stuck" in results["theirs"].failure
    assert results["pi"].metrics and have_ended(tmp_path)


def test_a_good_program_leaves_no_process_and_its_name_in_a_file_starts_none(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    policy = script(tmp_path, "print(flush=True)")
    evaluate(policy, ENV, 2, scenario=BRIEF).save("results.json")
    assert not Results.load("results.json")[policy].failure and have_ended(tmp_path)
    (tmp_path / "pids").unlink()
    content = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))
    del content["boards"][0]["scores"][0]["actions"]
    (tmp_path / "bare.json").write_text(json.dumps(content), encoding="utf-8")
    (tmp_path / "gains.toml").write_text(f"policy = {json.dumps(policy)}\n[gains]\nkp = 2\n", encoding="utf-8")
    cli("leaderboard", "bare.json", "--out", "board.html")
    cli("verify", "results.json")
    make_policy("pi@gains.toml", ENV)
    with pytest.raises(InputError, match="does not exist"):
        make_policy(Path(policy), ENV)
    assert not (tmp_path / "pids").exists()


def test_a_hanging_program_ends_when_bench_is_killed(tmp_path):
    command = [sys.executable, "-m", "tank_gym", "bench", ENV, "--policy", script(tmp_path, "time.sleep(600)")]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE) as bench:
        assert b"stuck" in bench.stderr.readline()
        bench.kill()
    assert have_ended(tmp_path)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def test_a_port_gets_the_lines_of_the_protocol_on_this_machine_alone():
    port, lines, hosts = free_port(), [], []

    def controller():
        while not hosts:
            listening = [c.laddr for c in psutil.Process().net_connections() if c.status == "LISTEN"]
            hosts.extend(address.ip for address in listening if address.port == port)
        with socket.create_connection(("127.0.0.1", port)) as connection, connection.makefile("rw") as stream:
            for line in stream:
                lines.append(line)
                if line.startswith("step"):
                    connection.sendall(b"2.5 4\r\n")

    (thread := threading.Thread(target=controller, daemon=True)).start()
    scenario = Scenario(duration=3, preview=2, setpoints=[{"time": 0, "ramp": 3}])
    score = evaluate({"theirs": f"tcp:{port}"}, ENV, 51, scenario=scenario)["theirs"]
    thread.join()
    assert hosts == ["127.0.0.1"] and np.allclose(score.actions, [-0.5, -0.2])
    assert [line.split()[0] for line in lines] == [
        "task",
        *["reset", "step", "step", "step"] * (51 + 3),
    ]  # three are played again
    env, task = gym.make(ENV, scenario=scenario), json.loads(lines[0][5:])
    env.reset(seed=scoring_seeds(1)[0])
    seen = env.unwrapped.task.read(env.step(score.actions[0, 0])[0])
    expected = [1, *seen.levels, *seen.setpoints, 2.5, 4, *seen.setpoint_rates, *seen.upcoming.ravel()]
    assert list(map(float, lines[3].split()[1:])) == pytest.approx(expected)
    assert (task["protocol"], task["period"], task["controlled"], task["pump_max"]) == (1, 1, ["h1", "h2"], [10, 10])
    assert np.allclose(task["model"]["A"], env.unwrapped.task.plant.linearize().A)


def test_a_port_that_nobody_joins_or_that_is_taken():
    assert "nothing connected" in evaluate({"p": f"tcp:{free_port()}"}, ENV, 1, time_limit=0.2)["p"].failure
    with socket.create_server(("127.0.0.1", 0)) as server:
        assert "cannot be opened" in evaluate({"p": f"tcp:{server.getsockname()[1]}"}, ENV, 1)["p"].failure


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("exec:", "program"),
        ("exec:no-such-program", "program"),
        ("exec:'a", "quotes"),
        ("tcp:70000", "port"),
        ("tcp:a:1", "no host"),
    ],
)
def test_a_name_that_cannot_work_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        make_policy(name, ENV)


def test_a_program_that_ignores_reset_gets_the_note_of_its_python_twin(tmp_path):
    (law := tmp_path / "law.py").write_text(
        "import sys\nfor n, line in enumerate(sys.stdin):\n    if line[0] == 's': print(n / 10, 3, flush=True)"
    )
    with pytest.warns(UserWarning, match="on the line reset"):
        assert (
            "carries a memory"
            in evaluate({"it": f"exec:'{sys.executable}' '{law}'"}, ENV, 2, scenario=BRIEF)["it"].note
        )


def test_a_program_plays_with_over_1024_files_open(tmp_path, monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.chdir(tmp_path)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 2048)), hard))
    with contextlib.ExitStack() as files:
        for _ in range(1100):
            files.enter_context(open(os.devnull))
        assert not evaluate({"it": script(tmp_path, "pass")}, ENV, 1, scenario=BRIEF)["it"].failure


@needs_octave
def test_octaves_fgetl_gets_its_true_cause(tmp_path):
    (law := tmp_path / "law.m").write_text("while true, if strncmp(fgetl(stdin), 'step', 4), disp('3 3'); end, end")
    assert "fgetl(stdin)" in evaluate({"it": f"exec:octave-cli -q '{law}'"}, ENV, 1, time_limit=2)["it"].failure


def test_a_program_may_end_after_the_episodes_that_were_asked_for(tmp_path):
    (law := tmp_path / "law.py").write_text(
        "for _ in range(1 + 2 * 13):\n    if input()[0] == 's': print(3, 3, flush=True)"
    )
    score = evaluate({"it": f"exec:'{sys.executable}' '{law}'"}, ENV, 2, scenario=BRIEF)["it"]
    assert not score.failure and not score.note
