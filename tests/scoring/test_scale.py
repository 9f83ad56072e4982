import json
import subprocess
import sys
import time

import numpy as np
import pytest

from tank_gym import InputError, Results, evaluate
from tank_gym.environments import Setup
from tank_gym.scoring import Comparison, cluster, run_comparisons
from tank_gym.scoring.executors import processes
from tank_gym.scoring.journal import Journal

POLICIES = """
import os, pathlib, time
from tank_gym import Policy

class Counted(Policy):
    def start(self, reading):
        if reading.errors.ndim == 1:  # the check that it scores the same alone
            return
        with open("starts.txt", "a") as log:
            log.write("x")
        print("a policy may print")
        while os.path.getsize("starts.txt") == 3 and not os.path.exists("go"):
            time.sleep(0.05)

    def control(self, reading):
        return 100 + 50 * reading.errors

def hangs(observation):
    while True:
        pass

def crashes(observation):
    os._exit(3)
"""


def scores(results):
    return {s.policy: (s.metrics, s.actions) for board in results.boards for s in board.scores}


def test_processes_and_a_cluster_give_the_scores_of_a_plain_run(cli, tmp_path):
    from distributed import LocalCluster

    arguments = ["bench", "QuadTank-v0", "--policy", "pi", "--policy", "smc", "--episodes", 60]
    cli(*arguments, "--workers", 2, "--out", "workers.json")
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        cli(*arguments, "--scheduler", cluster.scheduler_address, "--out", "cluster.json")
    plain = scores(evaluate(["pi", "smc"], "QuadTank-v0", episodes=60))
    for name in ("workers.json", "cluster.json"):
        np.testing.assert_equal(scores(Results.load(tmp_path / name)), plain)


def test_a_killed_run_resumes_without_repeating_work(cli, tmp_path):
    (tmp_path / "mine.py").write_text(POLICIES)
    arguments = ["bench", "TwoTank-v0", "--policy", "mine.py:Counted", "--episodes", "200", "--out"]
    run = subprocess.Popen([sys.executable, "-m", "tank_gym", *arguments, "broken.json"], cwd=tmp_path)
    starts, journal = tmp_path / "starts.txt", tmp_path / "broken.json.partial"
    while run.poll() is None and (len(list(journal.glob("job-*"))) < 2 or len(starts.read_text()) < 3):
        time.sleep(0.05)
    run.kill()
    run.wait()
    assert not (tmp_path / "broken.json").exists()

    cli(*arguments, "broken.json")
    assert len(starts.read_text()) == 3 + 2 and not journal.exists()
    cli(*arguments, "whole.json")
    np.testing.assert_equal(*(scores(Results.load(tmp_path / name)) for name in ("broken.json", "whole.json")))


def test_a_policy_that_hangs_or_crashes_is_listed_as_failed(cli, tmp_path):
    (tmp_path / "mine.py").write_text(POLICIES)
    policies = [word for name in ("mine.py:hangs", "mine.py:crashes", "pi") for word in ("--policy", name)]
    table = cli("bench", "TwoTank-v0", *policies, "--episodes", 2, "--time-limit", 4, "--out", "r.json")
    assert "mine.py:hangs failed: it was stopped at the time limit" in table
    assert "mine.py:crashes failed: it ended its process (exit code 3)" in table
    assert Results.load(tmp_path / "r.json")["pi"].failure is None


def test_a_closure_can_run_in_another_process():
    setting = -0.4
    here, there = (evaluate({"f": lambda _: [setting] * 2}, "TwoTank-v0", 2, workers=n) for n in (None, 1))
    assert there["f"].metrics["iae"] == pytest.approx(here["f"].metrics["iae"], rel=0, abs=0)


@pytest.mark.parametrize("edited", ["mine.py", "helper.py", "setting.txt"])
def test_a_resumed_run_notices_an_edit_anywhere(edited, tmp_path, monkeypatch):
    files = {
        "mine.py": "import helper\ndef f(o):\n    return [helper.SETTING + 0.0] * 2",
        "helper.py": "SETTING = float(open(__file__.replace('helper.py', 'setting.txt')).read()) + 0.0",
        "setting.txt": "0.0",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)

    def run():
        comparison, progress = Comparison(Setup("TwoTank-v0"), {"f": "mine:f"}, 1), []
        journal = Journal(tmp_path / "journal")
        (board,) = run_comparisons([comparison], processes(1, 60), journal, lambda done, total: progress.append(done))
        return board["f"].actions.mean(), progress[0]

    assert [run(), run()] == [(0, 0), (0, 1)]
    (tmp_path / edited).write_text(files[edited].replace("0.0", "0.25"))
    assert run() == (0.25, 0)


def test_a_cluster_without_workers_with_other_code_or_that_is_lost_says_so(monkeypatch, capsys):
    from distributed import LocalCluster

    def run(address, policy="pi"):
        return run_comparisons([Comparison(Setup("TwoTank-v0"), {"it": policy}, 1)], cluster.on_cluster(address, 60))

    monkeypatch.setattr(cluster, "WORKER_WAIT", 0.5)
    with LocalCluster(n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as local:
        with pytest.raises(InputError, match="no workers"):
            run(local.scheduler_address)
        assert "Waiting" in capsys.readouterr().err
        local.scale(1)
        local.wait_for_workers(1)
        monkeypatch.setattr(cluster, "installation", lambda: "another")
        with pytest.raises(InputError, match="another version"):
            run(local.scheduler_address)


def test_a_lost_scheduler_gives_one_message(tmp_path):
    command = ["-m", "distributed.cli.dask_scheduler", "--host", "127.0.0.1", "--port", "0", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", str(file := tmp_path / "scheduler.json")]
    with subprocess.Popen([sys.executable, *command], stderr=subprocess.DEVNULL) as scheduler:
        try:
            while scheduler.poll() is None and not (file.exists() and file.read_text().endswith("}")):
                time.sleep(0.1)
            arguments = ["bench", "--policy", "pi", "--scheduler", json.loads(file.read_text())["address"]]
            bench = subprocess.Popen([sys.executable, "-m", "tank_gym", *arguments], stderr=subprocess.PIPE, text=True)
            assert "no workers" in bench.stderr.readline()
        finally:
            scheduler.kill()
    message = bench.communicate(timeout=120)[1]
    assert bench.returncode == 2 and "was lost" in message and "Traceback" not in message
