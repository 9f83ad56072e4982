"""`tank-gym bench`"""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tank_gym import ids
from tank_gym.cli.common import Aids, Envs, RankBy, keep_old, progress_bar
from tank_gym.errors import InputError
from tank_gym.files import check_replaceable, claimed, refuse_overwriting

if TYPE_CHECKING:
    from tank_gym.results import Results

_POLICY = (
    "A name, module:attribute, file.py:attribute, an agent's folder, a .zip, exec:COMMAND or tcp:PORT. "
    "NAME@FILE adds gains. Repeatable."
)


def bench(
    envs: Envs = None,
    every: Annotated[bool, typer.Option("--all", help="Use all seven environments.")] = False,
    policy: Annotated[list[str] | None, typer.Option(help=_POLICY)] = None,
    scenario: Annotated[list[str] | None, typer.Option(help="A name or a file; standard if none. Repeatable.")] = None,
    episodes: Annotated[int, typer.Option(help="How many test episodes.")] = 50,
    out: Annotated[Path | None, typer.Option(help="Save the results here. A killed run then resumes.")] = None,
    seed_base: Annotated[int, typer.Option(help="A secret number, for private test episodes.")] = 0,
    optimum: Annotated[bool, typer.Option("--optimum", help="Solve the optimum where none is shipped.")] = False,
    references: Annotated[bool, typer.Option(help="Show the shipped baselines too.")] = True,
    workers: Annotated[
        int | None, typer.Option(help="How many local processes; 1 if not given, or every core for --suite.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask scheduler.")] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds that a policy may spend on one step.")] = 60,
    suite: Annotated[
        bool, typer.Option("--suite", help="Play seven rigs in seven scenarios, for a report card.")
    ] = False,
    rank_by: RankBy = "iae",
    tune: Annotated[
        bool, typer.Option("--tune", help="First tune each policy for each rig and scenario, and keep the gains.")
    ] = False,
    aids: Aids = True,
) -> None:
    """Score policies on identical episodes, and print a ranked table. Without --policy, all that apply."""
    from tank_gym.cli.entrants import entrants, refuse_gains_of_one_rig, with_tuned_gains
    from tank_gym.environments import Setup
    from tank_gym.optimising import usable_cores
    from tank_gym.policies.registry import source_files
    from tank_gym.results import SUITE, Results, card, storage
    from tank_gym.results.results import check_index
    from tank_gym.scoring import evaluation
    from tank_gym.scoring.cluster import cluster
    from tank_gym.scoring.journal import Journal
    from tank_gym.scoring.scheduling import EPISODES, Comparison, run_comparisons

    if out:
        storage.check_name(out)
        check_replaceable(out, storage.FORMAT, "results")
        refuse_overwriting(
            [out], [*(envs or []), *(scenario or []), *(p for n in policy or [] for p in source_files(n))]
        )
    if scheduler and workers is not None:
        raise InputError("--workers and --scheduler both say where to run. Give one of them.")
    check_index(rank_by)
    if suite:
        if envs or scenario:
            raise InputError("--suite plays every built-in rig and generated scenario. Leave out ENV and --scenario.")
        refuse_gains_of_one_rig(policy or [])
        envs, every, scenario, workers = list(SUITE.rigs), False, list(SUITE.scenarios), workers or usable_cores()
    if not (aids or tune):
        raise InputError("--no-aids says how to tune. Add --tune, or leave it out.")
    if any(name.startswith("tcp:") for name in policy or []):
        if scheduler:
            raise InputError("a tcp: controller connects to this machine, so it cannot play on a cluster. Use exec:.")
        workers = 1  # a port serves one table at a time
    limit = evaluation.check_time_limit(time_limit)
    execute = cluster(scheduler, limit) if scheduler else evaluation.local_executor(workers, limit)
    names = dict.fromkeys([*(envs or []), *(ids.BUILT_IN if every else [])] or ids.BUILT_IN[:1])
    setups = [Setup(env, name) for env in names for name in dict.fromkeys(scenario or ["standard"])]
    fields = [entrants(policy, setup) for setup in setups]
    if tune:
        fields = with_tuned_gains(list(zip(setups, fields, strict=True)), rank_by, aids, workers or usable_cores())
    comparisons = []
    for setup, chosen in zip(setups, fields, strict=True):
        if suite and not (references and seed_base == 0 and episodes <= EPISODES):  # or else its scores are shipped
            chosen[card.RIVAL] = f"{card.RIVAL}@tuned"
        comparisons.append(Comparison(setup, chosen, episodes, seed_base, optimum, may_not_apply=len(setups) > 1))
    journal = Journal(out.with_name(f"{out.name}.partial")) if out else None
    started = False
    with claimed(out) if out else nullcontext(), progress_bar("scoring") as advance:

        def show(done: int, total: int) -> None:
            nonlocal started
            if done and not started:
                typer.echo(f"Resuming: {done} of {total} jobs were finished before.", err=True)
            started = True
            advance(done / max(total, 1))

        try:
            results = Results(
                run_comparisons(comparisons, execute, journal, show), references=references, rank_by=rank_by
            )
        except KeyboardInterrupt:
            typer.echo("Interrupted." + " The same command resumes." * bool(out), err=True)
            raise typer.Exit(130) from None
        if out and journal:
            if _holds_other_scores(out, results):
                keep_old(out)
            results.save(out)
            journal.discard()
    print(card.as_text(results.shown()) if suite else results)


def _holds_other_scores(path: Path, results: "Results") -> bool:
    """Whether replacing this file would lose a score."""
    from tank_gym.results import Results

    try:
        old = Results.load(path).boards
    except InputError:
        return path.exists()
    new = {(board.fingerprint, score.policy): score for board in results.boards for score in board.scores}
    kept = [(score, new.get((board.fingerprint, score.policy))) for board in old for score in board.scores]
    return any(fresh is None or not fresh.agrees_with(score) for score, fresh in kept)
