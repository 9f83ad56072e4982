"""A paper's claims, and their verdicts. A claim counts as reproduced only if its check could have failed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tank_baselines.reproduction.judges import Finding, Judge, Measure, format_figure
from tank_baselines.reproduction.runs import OutcomeOf, Run

REPRODUCED = "reproduced"
NOT_REPRODUCED = "not reproduced"
NOT_CHECKABLE = "not checkable"

Runs = Sequence[Run]


class Variant(NamedTuple):
    """A claim's runs with something changed, and the words for that change."""

    label: str
    runs: Runs


class Check(NamedTuple):
    """A row of a paper's table. The fields' names are its header."""

    subject: str
    published: str
    ours: str
    verdict: str
    evidence: str


@dataclass(frozen=True)
class Claim:
    """A published result that some runs can confirm or refute.

    Attributes
    ----------
    subject, published : str
        What is measured, and what the paper says of it.
    judge : Judge
        Says whether the claim holds. It gets the outcomes of `runs`, or of a variant of them.
    runs : sequence of Run
    negative_control : Variant
        The runs with a wrong controller, or without the law's defining term. The claim must fail there.
    alternatives : mapping of str to sequence of Run
        The runs with other values where the paper prints none. The finding must be the same for all of them.
    fitted : str
        Says which value of ours was chosen to meet the claim, if any was. The claim is then not checkable.
    cause : Variant or None
        Explains why the claim fails, with the runs that isolate the cause.
    """

    subject: str
    published: str
    judge: Judge
    runs: Runs
    negative_control: Variant
    alternatives: Mapping[str, Runs] = field(default_factory=dict)
    fitted: str = ""
    cause: Variant | None = None

    def all_runs(self) -> Iterator[Run]:
        yield from self.runs
        yield from self.negative_control.runs
        for runs in self.alternatives.values():
            yield from runs
        if self.cause:
            yield from self.cause.runs

    def check(self, outcome_of: OutcomeOf) -> Check:
        finding = self._judged(self.runs, outcome_of)
        verdict, evidence = self._verdict(finding.holds, outcome_of)
        return Check(self.subject, self.published, finding.ours, verdict, evidence)

    def _judged(self, runs: Runs, outcome_of: OutcomeOf) -> Finding:
        return self.judge(*map(outcome_of, runs))

    def _verdict(self, holds: bool, outcome_of: OutcomeOf) -> tuple[str, str]:
        """The verdict and the evidence for it, given whether the claim holds for its own runs."""
        if self.fitted:
            return NOT_CHECKABLE, self.fitted

        for label, runs in self.alternatives.items():
            alternative = self._judged(runs, outcome_of)
            if alternative.holds != holds:
                contrast = "holds, but fails" if holds else "fails, but holds"
                return NOT_CHECKABLE, f"It {contrast} with {label}: {alternative.ours}."

        if not holds:
            if not self.cause:
                return NOT_REPRODUCED, "The cause is unknown."
            return NOT_REPRODUCED, f"{self.cause.label}: {self._judged(self.cause.runs, outcome_of).ours}."

        control = self._judged(self.negative_control.runs, outcome_of)
        if control.holds:
            return NOT_CHECKABLE, f"It holds, but also with {self.negative_control.label}: {control.ours}."
        return REPRODUCED, f"It fails with {self.negative_control.label}: {control.ours}."


@dataclass(frozen=True)
class UncheckableClaim:
    """A claim that no run can settle. `describe` may still report our own figures, from the outcomes of `runs`."""

    subject: str
    published: str
    reason: str
    describe: Callable[..., str] = lambda: ""
    runs: Runs = ()

    def all_runs(self) -> Runs:
        return self.runs

    def check(self, outcome_of: OutcomeOf) -> Check:
        ours = self.describe(*map(outcome_of, self.runs))
        return Check(self.subject, self.published, ours, NOT_CHECKABLE, self.reason)


class Experiment(NamedTuple):
    """A question of ours, which the paper does not ask and which gets no verdict."""

    subject: str
    measure: Measure
    runs: Mapping[str, Run]

    def result(self, outcome_of: OutcomeOf) -> str:
        figures = {label: self.measure(outcome_of(run)) for label, run in self.runs.items()}
        return "; ".join(f"{label}: {format_figure(figure)}" for label, figure in figures.items())
