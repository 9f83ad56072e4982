"""Ansari 2020, section 4."""

from functools import partial

from tank_baselines.reproduction.experiment import Outcome, Run
from tank_baselines.reproduction.verdicts import (
    CHATTER,
    Claim,
    Experiment,
    Finding,
    Judge,
    Runs,
    Unknowable,
    lower,
    number,
    under,
)

_on = partial(Run, "QuadTankDelay-v0")
_LAWS = ("pi", "pade-smc", "pade-sosmc")
PI, SMC, SOSMC = (_on("ansari2020-step", law) for law in _LAWS)
_AT_REST = {"equilibrium": {"h1": 10, "h2": 10}}


def doubled(run: Run) -> Run:
    return _on("ansari2020-uncertain", run.policy, run.gains)


def poured(run: Run) -> Run:
    """The same 10 cm, with the areas as the law knows them."""
    pours = [{"kind": "pour", "target": tank, "time": 200, "size": size} for tank, size in (("h3", 280), ("h4", 320))]
    return run.with_changes(disturbances=pours)


def _claim(
    subject: str,
    published: str,
    judge: Judge,
    runs: Runs,
    foil: tuple[str, Runs],
    cause: tuple[str, Runs] | None = None,
) -> Claim:
    """Our copy of the paper lacks its gains, so each is tried at half and at twice our value."""
    ours: dict[str, dict[str, list[float]]] = {
        "pi": {"kp": [1.5, 1.35]},
        "pade-smc": {"k": [2]},
        "pade-sosmc": {"alpha": [0.3], "beta": [0.02]},
    }

    def scaled(run: Run, law: str, factor: float) -> Run:
        return run.with_gains(**{n: [factor * x for x in xs] for n, xs in ours[law].items() if run.policy == law})

    choices = {
        f"{word} our gains for {law}": [scaled(run, law, factor) for run in runs]
        for law in dict.fromkeys(run.policy for run in runs)
        for word, factor in (("half", 0.5), ("twice", 2))
    }
    return Claim(subject, published, judge, runs, foil, choices, cause=cause)


def _settling(outcome: Outcome) -> float:
    return outcome.time_within(0.2).max()


def _after_the_pour(outcome: Outcome) -> float:
    return outcome.iae(200)


def _unaffected(nominal: Outcome, uncertain: Outcome) -> Finding:
    before, after = _after_the_pour(nominal), _after_the_pour(uncertain)
    return Finding(f"{number(before)} and {number(after)}", after < 1.25 * before)


def _blind(run: Run) -> Run:
    return run.with_gains(predict=0)


def _from_rest(*runs: Run) -> Runs:
    return [run.with_changes(start=_AT_REST) for run in runs]


_BLIND = "no prediction"
_START = "Ours: with our outlets, h2 is still draining from the start with its pump off. From rest"
CLAIMS = [
    *(
        _claim(
            f"time to within 2% (s), {run.policy} and pi",
            f"{run.policy} is sooner",
            lower(_settling),
            [run, PI],
            (_BLIND, [_blind(run), PI]),
        )
        for run in (SMC, SOSMC)
    ),
    _claim(
        "pump travel (V), pade-sosmc and pade-smc",
        "only pade-smc chatters",
        CHATTER,
        [SOSMC, SMC],
        ("k = 0", [SOSMC, SMC.with_gains(k=0)]),
    ),
    _claim(
        "highest voltage, pi and pade-sosmc",
        "under 5",
        under(5, lambda outcome: outcome.pumps.max()),
        [PI, SOSMC],
        (_BLIND, [_blind(SOSMC)]),
    ),
    *(
        _claim(
            f"IAE after the pour{areas}, {better.policy} and {worse.policy}",
            f"{better.policy} is lower",
            lower(_after_the_pour),
            [case(better), case(worse)],
            (_BLIND, [case(_blind(better)), case(worse)]),
            (_START, _from_rest(case(better), case(worse))),
        )
        for areas, case in (("", poured), (" with doubled areas", doubled))
        for better, worse in ((SMC, PI), (SOSMC, SMC))
    ),
    _claim(
        "pade-sosmc's IAE after the pour, with nominal and doubled areas",
        "hardly changes (under 25%)",
        _unaffected,
        [poured(SOSMC), doubled(SOSMC)],
        (_BLIND, [poured(_blind(SOSMC)), doubled(_blind(SOSMC))]),
        (_START, _from_rest(poured(SOSMC), doubled(SOSMC))),
    ),
    Unknowable("upper tanks", "held at 0 cm", "No pump setting holds them empty while the lower tanks are not."),
    Unknowable("Figures 5 to 10", "curves", "Our copy lacks the tables of parameters and gains."),
]
EXPERIMENTS = [
    Experiment(
        "pade-sosmc's IAE after the pour",
        _after_the_pour,
        {"with prediction": poured(SOSMC), "without": poured(_blind(SOSMC))},
    ),
    Experiment(
        "IAE after the pour with doubled areas, from rest",
        _after_the_pour,
        {run.policy: _from_rest(doubled(run))[0] for run in (PI, SMC, SOSMC)},
    ),
]
PLOTS = {
    title: {run.policy: case(run) for run in (PI, SMC, SOSMC)}
    for title, case in (("step", lambda run: run), ("pour", poured), ("uncertain", doubled))
}
