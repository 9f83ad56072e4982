import ctypes

import numpy as np
import pytest

from programs import compiled, needs_c, needs_octave
from tank_baselines.export import LAWS, source_code
from tank_gym import Scenario, evaluate, load_plant, make_policy
from tank_gym.environments import Setup

BENT = {"sensors.h1.offset": 3, "sensors.h1.curvature": 0.4, "sensors.h2.gain": -2, "sensors.h2.curvature": -0.9}
BRIEF = Scenario(duration=250, setpoints=[{"time": 0}, {"time": 120}])
SPARE_PUMP = load_plant("TwoTank-v0").replace({"controlled": ["h2"]})


def twins(policy, law, setup):
    results = evaluate({"theirs": policy, "twin": law}, setup, 2)
    assert not results["theirs"].failure
    assert np.abs(results["twin"].actions).max() == 1  # so that anti-windup acts
    for metric in ("iae", "pump_travel"):
        assert results["theirs"].metrics[metric] == pytest.approx(results["twin"].metrics[metric], rel=1e-3)


def write(path, name, setup, gains=None):
    law = make_policy(name, setup, gains)
    path.write_text(source_code(law, setup, path), encoding="utf-8")
    return law


@pytest.mark.parametrize("name", LAWS.values())
@pytest.mark.parametrize("plant", ["QuadTank-v0", "QuadTankDelay-v0", SPARE_PUMP], ids=["crossed", "delays", "spare"])
@pytest.mark.parametrize("suffix", [pytest.param(".c", marks=needs_c), pytest.param(".m", marks=needs_octave)])
def test_exported_code_scores_as_its_python_twin(name, plant, suffix, tmp_path):
    setup, path = Setup(plant, BRIEF.model_copy(update={"plant": BENT})), tmp_path / f"my_law{suffix}"
    law = write(path, name, setup)
    in_octave = f"exec:octave-cli -q --path '{tmp_path}' --eval my_law"
    twins(compiled(path, tmp_path / "program", "-DTANK_GYM") if suffix == ".c" else in_octave, law, setup)


@needs_c
def test_it_takes_the_sensors_own_signal(tmp_path):
    setup = Setup(load_plant("TwoTank-v0").replace({"sensors.h1.offset": 3, "sensors.h1.curvature": 0.4}), BRIEF)
    write(tmp_path / "rig.c", "pi", setup, {"kp": 10})
    compiled(tmp_path / "rig.c", tmp_path / "rig.so", "-shared", "-fPIC", "-nostdlib", "-fno-stack-protector")
    library, pair = ctypes.CDLL(str(tmp_path / "rig.so")), ctypes.c_double * 2
    # 15 cm of 30 read 3 + 15·(1 - 0.4/2).
    state, signals, pumps = (ctypes.c_double * 16)(), pair(15, 8), pair(100, 50)
    library.rig_start(state, signals, pumps)
    library.rig_step(state, signals, pair(16, 8), pumps)
    assert list(pumps) == pytest.approx([110, 50])
    assert "h1 in cm: 3 when empty, 15 at 15 cm, 33 at 30 cm" in (tmp_path / "rig.c").read_text(encoding="utf-8")


@pytest.mark.parametrize("suffix", [pytest.param(".c", marks=needs_c), pytest.param(".m", marks=needs_octave)])
def test_names_stay_text(suffix, tmp_path):
    odd = "*/ broken /* {{ 1 }} ??/\nerror('x')\r%{\u2028 \\"
    plant = load_plant("TwoTank-v0").replace({"name": odd, "pumps.u1.unit": odd, "sensors.h2.unit": odd})
    setup, path = Setup(plant, BRIEF.model_copy(update={"name": odd})), tmp_path / f"my_law{suffix}"
    law = write(path, "pi", setup)
    in_octave = f"exec:octave-cli -q --path '{tmp_path}' --eval my_law"
    twins(compiled(path, tmp_path / "program", "-DTANK_GYM") if suffix == ".c" else in_octave, law, setup)


def test_the_command(cli, tmp_path):
    cli("export", "QuadTank-v0", "--policy", "lqg", "--scenario", "hardware")
    code = (tmp_path / "controller.c").read_text(encoding="utf-8")
    assert all(
        text in code for text in ("SENSORS = 2", "format_version 1", "delay at which the loop diverges", "cm³/s")
    )
    (tmp_path / "mine.c").write_text("int mine;", encoding="utf-8")
    refusals = {"mine.c": "not a controller file", "a.py": "suffix", "my-law.m": "MATLAB function"}
    for name, message in refusals.items():
        assert message in cli("export", "QuadTank-v0", "--policy", "pi", "--out", name, ok=False)
    assert "Choose from: pi" in cli("export", "QuadTank-v0", "--policy", "mpc", ok=False)
