"""Filling the templates."""

import json
import re
from pathlib import Path

import jinja2
import numpy as np

from tank_baselines.aranda2023.decoupled_pi import DecoupledPI
from tank_baselines.export.constants import constants_of
from tank_baselines.lqg import LQG
from tank_baselines.pi import PI, PILoops
from tank_baselines.pid import PID
from tank_gym import InputError, __version__
from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.playing import margins
from tank_gym.policies import note_of, task_entries

LAWS = {PI: "pi", PID: "pid", DecoupledPI: "decoupled-pi", LQG: "lqg"}
MARKER = "Exported by tank-gym"
_FORMAT_VERSION = 1
_LONGEST_COMMENT = 200
# The keys of the protocol's task on which the meaning of the numbers in a step depends.
_MUST_MATCH = ("period", "measured", "controlled", "pumps", "pump_min", "pump_max")


def check_target(path: Path) -> None:
    if path.suffix not in (".c", ".m"):
        raise InputError(f"{path}: has the wrong suffix. End the name in .c for C, or in .m for MATLAB.")
    if path.suffix == ".m" and not re.fullmatch(r"[A-Za-z]\w{0,50}", path.stem, re.ASCII):
        raise InputError(f"{path}: cannot name a MATLAB function. Use a letter, then letters, digits or _.")


def source_code(law: PILoops | LQG, setup: Setup, path: Path) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters.update(c=_c_array, matlab=_matlab_array, c_text=_c_text, matlab_text=_matlab_text)
    plant, name = setup.plant, re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    return templates.get_template(f"controller{path.suffix}.jinja").render(
        header=[_as_comment(line) for line in _header(law, setup)],
        name=name if name[0].isalpha() else f"controller_{name}",
        law=LAWS[type(law)],
        period=repr(float(setup.dt)),
        sensors=len(plant.measured),
        loops=len(plant.controlled),
        pumps=len(plant.pump_names),
        constants=constants_of(law),
        aids=law.gains,
        expected=task_entries(setup.task, _MUST_MATCH),
        scenario=json.dumps(setup.scenario.name[:_LONGEST_COMMENT]),
        states=len(law.design.A[0]) if isinstance(law, LQG) else 0,
    )


def _header(law: PILoops | LQG, setup: Setup) -> list[str]:
    plant, spec = setup.plant, setup.plant.spec
    lines = [f"{LAWS[type(law)]} for {plant.name}, to be run every {setup.dt:g} s."]
    lines += [
        f"{MARKER} {__version__}, format_version {_FORMAT_VERSION}.",
    ]
    if note := note_of(law, setup.task):
        lines.append(f"Note: {note}.")
    lines += ["", "Signals, in this order, as the sensors give them:"]
    for name, height in zip(plant.measured_names, plant.heights[plant.measured], strict=True):
        sensor = spec.sensors[name]
        half = sensor.offset + sensor.gain * height / 2 * (1 - sensor.curvature / 2)
        points = f"{sensor.offset:.4g} when empty, {half:.4g} at {height / 2:g} cm"
        lines.append(
            f"  {name} in {sensor.unit}: {points}, {sensor.offset + sensor.gain * height:.4g} at {height:g} cm"
        )
    lines += [f"Set-points, in cm: {', '.join(plant.controlled_names)}", "Pumps:"]
    lines += [f"  {name} in {pump.unit}, from {pump.min:g} to {pump.max:g}" for name, pump in spec.pumps.items()]
    lines += ["", f"Margins on the model, in the scenario {setup.scenario.name}. The real rig will differ."]
    return [*lines, *str(margins(setup, law)).splitlines()]


def _as_comment(line: str) -> str:
    """Without all that could end, continue or open a comment: line breaks, stars, backslashes, trigraphs and braces."""
    return "".join(c if c.isprintable() and c not in "*\\?{}" else "_" for c in line[:_LONGEST_COMMENT]).rstrip()


def _c_text(text: str) -> str:
    """Of ASCII text. A question mark could begin a trigraph."""
    return '"' + re.sub(r'["\\?]', r"\\\g<0>", text) + '"'


def _matlab_text(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _number(value: float) -> str:
    return f"{value + 0:.12g}"


def _c_array(values: Array) -> str:
    if values.ndim == 1:
        return "{" + ", ".join(map(_number, values)) + "}"
    return "{\n" + "".join(f"    {_c_array(row)},\n" for row in values) + "}"


def _matlab_array(values: Array) -> str:
    """A vector is a column, and places count from 1."""
    values = values + 1 if np.issubdtype(values.dtype, np.integer) else values
    if values.ndim == 1:
        return f"[{'; '.join(map(_number, values))}]"
    return "[\n" + "".join(f"    {' '.join(map(_number, row))}\n" for row in values) + "]"
