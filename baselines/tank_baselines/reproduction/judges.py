"""Judges: functions that take the outcomes of some runs, and say whether a claim holds for them."""

from collections.abc import Callable
from typing import NamedTuple

from tank_baselines.reproduction.runs import Outcome

MIN_GAP = 0.01  # two figures that differ by less than this share are a tie


class Finding(NamedTuple):
    ours: str  # our figures, as the table shows them
    holds: bool


Judge = Callable[..., Finding]  # takes an `Outcome` for each run
Measure = Callable[[Outcome], float]


def metric(name: str) -> Measure:
    return lambda outcome: outcome.metrics[name]


def format_figure(figure: float) -> str:
    """About three significant digits, and never an exponent."""
    if abs(figure) >= 1000:
        return f"{figure:,.0f}"
    if abs(figure) >= 1e-3:
        return f"{figure:.3g}"
    if abs(figure) < 1e-5:
        return "0"
    return f"{figure:.5f}"


def first_is_lower(measure: Measure, by: float = 1 + MIN_GAP) -> Judge:
    """The first run's figure is lower than the second's, by at least this factor."""

    def judge(first_outcome: Outcome, second_outcome: Outcome) -> Finding:
        first, second = measure(first_outcome), measure(second_outcome)
        return Finding(f"{format_figure(first)} against {format_figure(second)}", holds=first * by < second)

    return judge


def all_under(limit: float, measure: Measure) -> Judge:
    """Every run's figure is under the limit."""

    def judge(*outcomes: Outcome) -> Finding:
        figures = [measure(outcome) for outcome in outcomes]
        return Finding(" and ".join(map(format_figure, figures)), holds=max(figures) < limit)

    return judge


only_second_chatters = first_is_lower(metric("pump_travel"), by=10)
