"""`tank-gym tune`"""

from pathlib import Path
from typing import Annotated

import typer

from tank_gym.cli.common import Env, keep_old, progress_bar, shell_line
from tank_gym.errors import InputError
from tank_gym.files import check_replaceable, claimed, refuse_overwriting


def tune(
    env: Env,
    policy: Annotated[str, typer.Option(help="A policy that declares its gains.", show_default=False)],
    out: Annotated[Path, typer.Option(help="The gains file, rewritten after each generation.")] = Path("gains.toml"),
    generations: Annotated[
        int | None, typer.Option(help="Run exactly this many, and not until the search settles.")
    ] = None,
    episodes: Annotated[int | None, typer.Option(help="Change the common 12 tuning episodes.")] = None,
) -> None:
    """Search a policy's gains for the lowest IAE on the tuning episodes of `standard`."""
    from tank_gym.environments import Setup
    from tank_gym.errors import PolicyFailure
    from tank_gym.optimising import tuning
    from tank_gym.policies import Policy
    from tank_gym.policies.factory import build_for_play
    from tank_gym.policies.gains import GainsFile
    from tank_gym.policies.registry import find, source_files, split_gains
    from tank_gym.results.tables import number

    check_replaceable(out, "[gains]", "gains")
    if split_gains(policy)[1]:
        raise InputError(f"{policy}: tuning starts from the default gains. Leave out the @ and what follows it.")
    refuse_overwriting([out], [env, *source_files(policy)])
    setup, kind = Setup(env), find(policy)
    if not (isinstance(kind, type) and issubclass(kind, Policy)):
        raise InputError(f"{policy} has no gains to tune. Only a Policy class declares gains.")
    try:
        build_for_play(policy, setup, "default")
    except PolicyFailure as failure:
        raise InputError(f"{policy} failed: {failure}") from None
    budget = {name: n for name, n in (("generations", generations), ("episodes", episodes)) if n is not None}
    flags = [word for name, n in budget.items() for word in (f"--{name}", str(n))]
    command = shell_line("tank-gym", "tune", env, "--policy", policy, *flags, "--out", out.name)
    saved = False
    try:
        with claimed(out), progress_bar(f"tuning {policy}") as advance:

            def keep(best: GainsFile) -> None:
                nonlocal saved
                assert best.tuning is not None
                if not saved:
                    keep_old(out)
                best.save(out)
                saved = True
                advance(best.tuning.generations / tuning.budget_of(kind, generations).generations)

            best = tuning.tune(kind, setup, keep, name=policy, command=command, **budget)
    except KeyboardInterrupt:
        typer.echo(f"Interrupted. The best gains so far are in {out}." if saved else "Interrupted.", err=True)
        raise typer.Exit(130) from None
    assert best.tuning is not None
    before = f", from {number(best.tuning.default_iae)} with the defaults" if best.tuning.default_iae else ""
    print(f"Mean IAE on the tuning episodes: {number(best.tuning.iae)}{before}.")
    print(f"Wrote {out}. Score it with: {shell_line('tank-gym', 'bench', env, '--policy', f'{policy}@{out}')}")
