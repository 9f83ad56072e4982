"""What other systems and consoles demand. Windows has never been run, so these stand in for it."""

import io
import os
import sys
import threading

import pytest

from tank_gym import InputError, evaluate, files, load_plant, workers


@pytest.mark.parametrize("encoding", ["cp1251", "cp932", "ascii"])
def test_results_print_in_any_encoding(encoding, monkeypatch):
    results = evaluate({"régulateur": "pi"}, "TwoTank-v0", 1, scenario="limits")
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding))
    print(results, load_plant("TwoTank-v0").replace({"name": "Café"}), flush=True)
    assert b"regulateur" in console.buffer.getvalue() and b"<Plant Cafe" in console.buffer.getvalue()


def test_a_file_is_replaced_though_a_reader_holds_it_for_a_moment(tmp_path, monkeypatch):
    replace, refusals = os.replace, [PermissionError(13, "Access is denied")] * 2

    def refusing(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", refusing)
    files.write_text(tmp_path / "run.json", "{}")
    assert (tmp_path / "run.json").read_text() == "{}"


def test_the_main_thread_never_waits_for_a_worker_without_a_time_limit(monkeypatch):
    wait, timeouts = threading.Event.wait, []

    def noting(event, timeout=None):
        if threading.current_thread() is threading.main_thread() and sys._getframe(1).f_code.co_name != "start":
            timeouts.append(timeout)
        return wait(event, timeout)

    monkeypatch.setattr(threading.Event, "wait", noting)
    evaluate("hold", "TwoTank-v0", 1, workers=1)
    assert timeouts and None not in timeouts


def test_no_thread_of_a_worker_waits_on_the_standard_input():
    worker = workers.Worker()
    worker.submit(workers.pack(lambda report: os.path.samestat(os.fstat(0), os.stat(os.devnull))))
    try:
        assert worker.result()
    finally:
        worker.close()


def test_a_files_name_does_not_promise_another_format(tmp_path):
    results = evaluate("hold", "TwoTank-v0", 1)
    with pytest.raises(InputError, match=r"tank-gym leaderboard results\.json --out board\.html"):
        results.save(tmp_path / "board.html")
    assert not list(tmp_path.iterdir())
    with pytest.warns(UserWarning, match="is written as TOML"):
        load_plant("TwoTank-v0").save(tmp_path / "rig.json")


def test_a_repeated_option_is_never_dropped_in_silence(cli):
    assert "takes one --policy" in cli("stress", "TwoTank-v0", "--policy", "pi", "--policy", "mpc", ok=False)
    assert "only the last counts" in cli("run", "TwoTank-v0", "--policy", "pi", "--seed", 1, "--seed", 2, warnings=True)
