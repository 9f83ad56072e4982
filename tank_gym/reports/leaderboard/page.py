"""The leaderboard as one HTML file that needs no network."""

import math
import re

import jinja2
from markupsafe import Markup

from tank_gym.reports.escaping import one_line
from tank_gym.reports.leaderboard.axes import Axis
from tank_gym.reports.leaderboard.episode import first_episode
from tank_gym.reports.leaderboard.overview import overviews
from tank_gym.reports.leaderboard.ranking import FORMAT_VERSION, Leaderboard, Ranking
from tank_gym.reports.leaderboard.scatter import scatter
from tank_gym.results import tables
from tank_gym.results.statistics import RESAMPLES, Estimate

# Shared among the boards, so that a slow reference policy is drawn on a short page and cannot hold up a long one.
_PLAYING_SECONDS = 8.0


def as_page(leaderboard: Leaderboard) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: one_line(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(number=tables.number, interval=_interval, duration=_duration, stacked=_stacked)
    templates.globals.update(cells=tables.cells, missing=tables.MISSING, scatter=scatter, bar_axis=_bar_axis)
    rankings = leaderboard.rankings
    return templates.get_template("page.html").render(
        format_version=FORMAT_VERSION,
        resamples=RESAMPLES,
        provenance=leaderboard.provenance,
        overviews=overviews(rankings),
        boards=[(ranking, first_episode(ranking, _PLAYING_SECONDS / len(rankings))) for ranking in rankings],
    )


def _bar_axis(ranking: Ranking) -> Axis:
    """Logarithmic, because hold is often tens of times worse than the best."""
    return Axis.logarithmic([value for row in ranking.rows for value in row.iae], 0, 100)


def _interval(estimate: Estimate) -> str:
    return "" if math.isnan(estimate.low) else f"{estimate.low:z.1f} to {estimate.high:z.1f}"


def _duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{tables.number(seconds * scale)} {unit}"


def _stacked(name: str) -> Markup:
    """An environment's name, with its variant on a second line."""
    return Markup("<br>").join(re.split(r"(?<=Tank)(?=[A-Z])", one_line(name)))
