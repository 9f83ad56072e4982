"""Judging a paper's claim by a check that could have failed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tank_baselines.reproduction.experiment import Outcome, Run

REPRODUCED, NOT_REPRODUCED, NOT_CHECKABLE = "reproduced", "not reproduced", "not checkable"
LEAST_GAP = 0.01  # figures closer than this share are a tie


class Finding(NamedTuple):
    ours: str
    holds: bool


Judge = Callable[..., Finding]  # takes an `Outcome` for each run
Runs = Sequence[Run]
Lab = Callable[[Run], Outcome]


class Check(NamedTuple):
    subject: str
    published: str
    ours: str
    verdict: str
    evidence: str


@dataclass(frozen=True)
class Claim:
    """`foil` names the runs with a wrong controller, or without the law's defining term; the check must fail there.

    `choices` names them with other values where the paper prints none; the verdict must not flip there. `fitted` says
    which value of ours was chosen to meet the claim. `cause` explains a miss, with the runs that isolate it.
    """

    subject: str
    published: str
    judge: Judge
    runs: Runs
    foil: tuple[str, Runs]
    choices: Mapping[str, Runs] = field(default_factory=dict)
    fitted: str = ""
    cause: tuple[str, Runs] | None = None

    def needs(self) -> Iterator[Run]:
        for runs in (self.runs, self.foil[1], *self.choices.values(), self.cause[1] if self.cause else ()):
            yield from runs

    def check(self, lab: Lab) -> Check:
        def judged(runs: Runs) -> Finding:
            return self.judge(*map(lab, runs))

        found, foil = judged(self.runs), judged(self.foil[1])
        flips = [(label, other) for label, runs in self.choices.items() if (other := judged(runs)).holds != found.holds]
        if self.fitted:
            verdict, evidence = NOT_CHECKABLE, self.fitted
        elif flips:
            state = "holds, but fails" if found.holds else "fails, but holds"
            verdict, evidence = NOT_CHECKABLE, f"It {state} with {flips[0][0]}: {flips[0][1].ours}."
        elif not found.holds:
            verdict = NOT_REPRODUCED
            evidence = f"{self.cause[0]}: {judged(self.cause[1]).ours}." if self.cause else "The cause is unknown."
        elif foil.holds:
            verdict, evidence = NOT_CHECKABLE, f"It holds, but also with {self.foil[0]}: {foil.ours}."
        else:
            verdict, evidence = REPRODUCED, f"It fails with {self.foil[0]}: {foil.ours}."
        return Check(self.subject, self.published, found.ours, verdict, evidence)


@dataclass(frozen=True)
class Unknowable:
    """A claim that no run can settle. `judge` may still report our own figures."""

    subject: str
    published: str
    reason: str
    judge: Callable[..., str] = lambda: ""
    runs: Runs = ()

    def needs(self) -> Runs:
        return self.runs

    def check(self, lab: Lab) -> Check:
        return Check(self.subject, self.published, self.judge(*map(lab, self.runs)), NOT_CHECKABLE, self.reason)


class Experiment(NamedTuple):
    """A question of ours, which the paper does not ask and which gets no verdict."""

    subject: str
    measure: Callable[[Outcome], float]
    runs: Mapping[str, Run]

    def result(self, lab: Lab) -> str:
        return "; ".join(f"{label}: {number(self.measure(lab(run)))}" for label, run in self.runs.items())


def lower(measure: Callable[[Outcome], float], by: float = 1 + LEAST_GAP) -> Judge:
    """The first run's figure is lower than the second's, by at least this factor."""

    def judge(less: Outcome, more: Outcome) -> Finding:
        return Finding(f"{number(measure(less))} against {number(measure(more))}", measure(less) * by < measure(more))

    return judge


def under(limit: float, measure: Callable[[Outcome], float]) -> Judge:
    """Every run's figure is under the limit."""

    def judge(*outcomes: Outcome) -> Finding:
        figures = [measure(outcome) for outcome in outcomes]
        return Finding(" and ".join(map(number, figures)), max(figures) < limit)

    return judge


def metric(name: str) -> Callable[[Outcome], float]:
    return lambda outcome: outcome.metrics[name]


def number(x: float) -> str:
    return f"{x:,.0f}" if abs(x) >= 1000 else f"{x:.3g}" if abs(x) >= 1e-3 else "0" if abs(x) < 1e-5 else f"{x:.5f}"


CHATTER = lower(metric("pump_travel"), by=10)
