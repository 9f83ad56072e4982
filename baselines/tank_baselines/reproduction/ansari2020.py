"""Ansari 2020, section 4."""

from collections.abc import Callable

from tank_baselines.reproduction.judges import (
    Finding,
    Judge,
    all_under,
    first_is_lower,
    format_figure,
    only_second_chatters,
)
from tank_baselines.reproduction.runs import Outcome, Run
from tank_baselines.reproduction.verdicts import Claim, Experiment, Runs, UncheckableClaim, Variant

ENV = "QuadTankDelay-v0"
PI = Run(ENV, "ansari2020-step", "pi")
SMC = Run(ENV, "ansari2020-step", "pade-smc")
SOSMC = Run(ENV, "ansari2020-step", "pade-sosmc")

_SETTLING_BAND = 0.2  # cm; 2% of the set-points
_POUR_TIME = 200  # s
# Our copy of the paper lacks its gains, so these values are ours.
_OUR_GAINS: dict[str, dict[str, list[float]]] = {
    "pi": {"kp": [1.5, 1.35]},
    "pade-smc": {"k": [2]},
    "pade-sosmc": {"alpha": [0.3], "beta": [0.02]},
}
_NO_PREDICTION = "no prediction"
_NOT_AT_REST = "Ours: with our outlets, h2 is still draining from the start with its pump off. From rest"


def with_doubled_areas(run: Run) -> Run:
    """The paper's test of robustness: a pour of 10 cm into the upper tanks, with areas that the law does not know."""
    return Run(ENV, "ansari2020-uncertain", run.policy, run.gains)


def with_pour(run: Run) -> Run:
    """The same pour of 10 cm, with the areas as the law knows them."""
    volumes = {"h3": 280, "h4": 320}  # cm³
    pours = [{"kind": "pour", "target": tank, "time": _POUR_TIME, "size": size} for tank, size in volumes.items()]
    return run.with_changes(disturbances=pours)


def _without_prediction(run: Run) -> Run:
    return run.with_gains(predict=0)


def _from_rest(run: Run) -> Run:
    return run.with_changes(start={"equilibrium": {"h1": 10, "h2": 10}})


def _with_scaled_gains(run: Run, factor: float) -> Run:
    scaled = {name: [factor * value for value in values] for name, values in _OUR_GAINS[run.policy].items()}
    return run.with_gains(**scaled)


def _settling_time(outcome: Outcome) -> float:
    return outcome.settling_time(_SETTLING_BAND).max()


def _iae_after_pour(outcome: Outcome) -> float:
    return outcome.iae(start=_POUR_TIME)


def _hardly_changes(nominal: Outcome, doubled: Outcome) -> Finding:
    before, after = _iae_after_pour(nominal), _iae_after_pour(doubled)
    return Finding(f"{format_figure(before)} and {format_figure(after)}", holds=after < 1.25 * before)


def _claim(
    subject: str, published: str, judge: Judge, runs: Runs, negative_control: Variant, cause: Variant | None = None
) -> Claim:
    """A claim that is also tried with each law's gains at half and at twice our values."""
    alternatives = {}
    for law in [run.policy for run in runs]:
        for word, factor in (("half", 0.5), ("twice", 2)):
            scaled = [_with_scaled_gains(run, factor) if run.policy == law else run for run in runs]
            alternatives[f"{word} our gains for {law}"] = scaled
    return Claim(subject, published, judge, runs, negative_control, alternatives, cause=cause)


def _settles_before_pi(run: Run) -> Claim:
    return _claim(
        subject=f"time to within 2% (s), {run.policy} and pi",
        published=f"{run.policy} is sooner",
        judge=first_is_lower(_settling_time),
        runs=[run, PI],
        negative_control=Variant(_NO_PREDICTION, [_without_prediction(run), PI]),
    )


def _rejects_pour_better(better: Run, worse: Run, disturb: Callable[[Run], Run], condition: str = "") -> Claim:
    runs = [disturb(better), disturb(worse)]
    return _claim(
        subject=f"IAE after the pour{condition}, {better.policy} and {worse.policy}",
        published=f"{better.policy} is lower",
        judge=first_is_lower(_iae_after_pour),
        runs=runs,
        negative_control=Variant(_NO_PREDICTION, [disturb(_without_prediction(better)), disturb(worse)]),
        cause=Variant(_NOT_AT_REST, [_from_rest(run) for run in runs]),
    )


_NOMINAL_AND_DOUBLED = [with_pour(SOSMC), with_doubled_areas(SOSMC)]
CLAIMS = [
    _settles_before_pi(SMC),
    _settles_before_pi(SOSMC),
    _claim(
        subject="pump travel (V), pade-sosmc and pade-smc",
        published="only pade-smc chatters",
        judge=only_second_chatters,
        runs=[SOSMC, SMC],
        negative_control=Variant("k = 0", [SOSMC, SMC.with_gains(k=0)]),
    ),
    _claim(
        subject="highest voltage, pi and pade-sosmc",
        published="under 5",
        judge=all_under(5, lambda outcome: outcome.pumps.max()),
        runs=[PI, SOSMC],
        negative_control=Variant(_NO_PREDICTION, [_without_prediction(SOSMC)]),
    ),
    _rejects_pour_better(SMC, PI, with_pour),
    _rejects_pour_better(SOSMC, SMC, with_pour),
    _rejects_pour_better(SMC, PI, with_doubled_areas, " with doubled areas"),
    _rejects_pour_better(SOSMC, SMC, with_doubled_areas, " with doubled areas"),
    _claim(
        subject="pade-sosmc's IAE after the pour, with nominal and doubled areas",
        published="hardly changes (under 25%)",
        judge=_hardly_changes,
        runs=_NOMINAL_AND_DOUBLED,
        negative_control=Variant(_NO_PREDICTION, [_without_prediction(run) for run in _NOMINAL_AND_DOUBLED]),
        cause=Variant(_NOT_AT_REST, [_from_rest(run) for run in _NOMINAL_AND_DOUBLED]),
    ),
    UncheckableClaim(
        subject="upper tanks",
        published="held at 0 cm",
        reason="No pump setting holds them empty while the lower tanks are not.",
    ),
    UncheckableClaim(
        subject="Figures 5 to 10", published="curves", reason="Our copy lacks the tables of parameters and gains."
    ),
]
EXPERIMENTS = [
    Experiment(
        subject="pade-sosmc's IAE after the pour",
        measure=_iae_after_pour,
        runs={"with prediction": with_pour(SOSMC), "without": with_pour(_without_prediction(SOSMC))},
    ),
    Experiment(
        subject="IAE after the pour with doubled areas, from rest",
        measure=_iae_after_pour,
        runs={run.policy: _from_rest(with_doubled_areas(run)) for run in (PI, SMC, SOSMC)},
    ),
]
PLOTS = {
    "step": {run.policy: run for run in (PI, SMC, SOSMC)},
    "pour": {run.policy: with_pour(run) for run in (PI, SMC, SOSMC)},
    "uncertain": {run.policy: with_doubled_areas(run) for run in (PI, SMC, SOSMC)},
}
