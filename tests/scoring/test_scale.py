import subprocess
import sys
import time

import numpy as np
import pytest

from tank_gym import Results, evaluate

POLICIES = """
import os, pathlib, time
from tank_gym import Policy

class Counted(Policy):
    def start(self, reading):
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
