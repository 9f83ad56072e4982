"""`tank-gym tune`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tank_gym.cli.common import Aids, Env, ScenarioOption, keep_old, progress_bar, shell_line
from tank_gym.errors import InputError, PolicyFailure
from tank_gym.files import check_replaceable, claimed, refuse_overwriting

if TYPE_CHECKING:
    from tank_gym.environments import Setup
    from tank_gym.policies import GainsFile, Policy

_RELAY_TRAVEL = 0.1  # of a pump's range, in a mean step


def tune(
    env: Env,
    policy: Annotated[str, typer.Option(help="A policy that declares its gains.", show_default=False)],
    out: Annotated[Path, typer.Option(help="The gains file, rewritten after each generation.")] = Path("gains.toml"),
    generations: Annotated[
        int | None, typer.Option(help="Run exactly this many, and not until the search settles.")
    ] = None,
    episodes: Annotated[int | None, typer.Option(help="How many tuning episodes; 96 if not given.")] = None,
    scenario: ScenarioOption = "standard",
    index: Annotated[str, typer.Option(help="The index in the objective: iae, itae or ise.")] = "iae",
    aids: Aids = True,
) -> None:
    """Search a policy's gains for the lowest objective on the tuning episodes, and show their margins."""
    from tank_gym.environments import Setup
    from tank_gym.optimising import tuning
    from tank_gym.policies import Policy
    from tank_gym.policies.factory import build_for_play
    from tank_gym.policies.foreign import is_foreign
    from tank_gym.policies.gains import GainsFile
    from tank_gym.policies.registry import find, source_files, split_gains
    from tank_gym.results.results import check_index

    check_replaceable(out, "[gains]", "gains")
    if split_gains(policy)[1]:
        raise InputError(f"{policy}: tuning starts from the default gains. Leave out the @ and what follows it.")
    refuse_overwriting([out], [env, scenario, *source_files(policy)])
    setup, kind = Setup(env, scenario, reward=check_index(index)), None if is_foreign(policy) else find(policy)
    if not (isinstance(kind, type) and issubclass(kind, Policy)):
        raise InputError(f"{policy} has no gains to tune. Only a Policy class declares gains.")
    try:
        build_for_play(policy, setup, "default")
    except PolicyFailure as failure:
        raise InputError(f"{policy} failed: {failure}") from None
    budget = {name: n for name, n in (("generations", generations), ("episodes", episodes)) if n is not None}
    flags = [word for name, n in budget.items() for word in (f"--{name}", str(n))]
    where = ["--scenario", scenario] * (scenario != "standard")
    flags += where + ["--index", index] * (index != "iae")
    flags += [] if aids else ["--no-aids"]
    command = shell_line("tank-gym", "tune", env, "--policy", policy, *flags, "--out", out.name)
    saved = False
    try:
        with claimed(out), progress_bar(f"tuning {policy}") as advance:

            def keep(best: GainsFile) -> None:
                nonlocal saved
                if not saved:
                    keep_old(out)
                best.save(out)
                saved = True
                advance(tuning.share_done(best, generations))

            best = tuning.tune(kind, setup, keep, name=policy, command=command, aids=aids, **budget)
    except KeyboardInterrupt:
        typer.echo(f"Interrupted. The best gains so far are in {out}." if saved else "Interrupted.", err=True)
        raise typer.Exit(130) from None
    _summarise(best, kind, setup)
    ranking = ["--rank-by", index] * (index != "iae")
    scoring = shell_line("tank-gym", "bench", env, *where, *ranking, "--policy", f"{policy}@{out}")
    print(f"Wrote {out}. Score it with: {scoring}")


def _summarise(best: "GainsFile", kind: "type[Policy]", setup: "Setup") -> None:
    import numpy as np

    from tank_gym.playing.stress import margins
    from tank_gym.policies import Gains, aid_gains
    from tank_gym.policies.factory import build_for_play
    from tank_gym.results.tables import number

    found = best.tuning
    assert found is not None
    name, least, default = "IAE", found.iae, found.default_iae
    if found.objective is not None:
        name, least, default = f"objective with {found.index.upper()}", found.objective, found.default_objective
    before = f", from {number(default)} with the defaults" if default else ""
    print(f"Mean {name} on the tuning episodes: {number(least)}{before}.")
    own = kind.declare_gains(setup.task)
    declared = own | aid_gains(kind, setup.task, own)
    pump = " or ".join(dict.fromkeys(p.unit for p in setup.plant.spec.pumps.values()))
    for gain, values in best.gains.items():
        unit = declared[gain].unit.replace("pump", f"({pump})" if "/" in pump or " " in pump else pump)
        line = f"  {gain} = {', '.join(f'{value:g}' for value in np.atleast_1d(values))} {unit}".rstrip()
        print(line if gain in own else f"{line} (aid)")
    if any((s.gain, s.offset, s.curvature) != (1, 0, 0) for s in setup.plant.spec.sensors.values()):
        print(
            "These are for true levels in cm, and not for the sensors' signals. Code from tank-gym export takes those."
        )
    try:
        print(stressed := margins(setup, build_for_play(kind, setup, Gains(best))))
    except PolicyFailure as failure:
        print(f"There are no margins, since it failed under stress: {failure}")
        return
    if not setup.task.travel_price:
        relay = "These gains drive a pump almost as a relay. " * (stressed.travel > _RELAY_TRAVEL)
        print(f"{relay}This scenario puts no price on pump travel. For a real rig, tune with --scenario hardware.")
