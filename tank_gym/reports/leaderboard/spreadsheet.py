"""The leaderboard as CSV, with a row for each board and policy."""

import csv
import io
import math
from collections.abc import Iterator
from typing import Any

from tank_gym.reports.escaping import spreadsheet_text
from tank_gym.reports.leaderboard.ranking import FORMAT_VERSION, Leaderboard, Ranking

_ESTIMATES = ("iae", "score", "ratio", "objective")
_ENDS = ("", "_low", "_high")
_MEANS = ("itae", "ise", "pump_travel", "violation")
COLUMNS = (
    *("environment", "scenario", "episodes", "title", "fingerprint", "policy", "source", "rank"),
    *(name + end for name in _ESTIMATES[:3] for end in _ENDS),
    *_MEANS[:3],
    *("seconds_per_step", "note", "failure", "format_version"),
    # Last, so that the others keep their places.
    *("objective", "objective_low", "objective_high", "violation", "index", "seeds", "iqm"),
    *("effort_episodes", "effort_steps"),
)


def as_csv(leaderboard: Leaderboard) -> str:
    text = io.StringIO()
    text.write("\ufeff")  # without the byte-order mark, Excel garbles a name that is not ASCII
    writer = csv.DictWriter(text, COLUMNS)
    writer.writeheader()
    for ranking in leaderboard.rankings:
        board = ranking.board
        shared = {
            "environment": board.conditions.environment,
            "scenario": board.conditions.scenario_name,
            "episodes": board.episodes,
            "index": board.index,
            "title": board.title,
            "fingerprint": board.fingerprint,
            "format_version": FORMAT_VERSION,
        }
        writer.writerows({name: _cell(value) for name, value in (shared | row).items()} for row in _rows(ranking))
    return text.getvalue()


def _rows(ranking: Ranking) -> Iterator[dict[str, Any]]:
    source = {True: "reference", False: "results"}
    for row in ranking.rows:
        score = row.score
        record: dict[str, Any] = {"policy": score.policy, "source": "yardstick", "note": row.remark}
        if row.rank:
            record |= {"source": source[score.reference], "rank": row.rank, "seconds_per_step": score.seconds_per_step}
        for name, estimate in zip(_ESTIMATES, (row.iae, row.normalised, row.ratio, row.objective), strict=True):
            record |= {name + end: value for end, value in zip(_ENDS, estimate or (), strict=False)}
        record |= {"seeds": score.seeds or None, "iqm": row.iqm}
        if row.rank and score.effort:
            record |= {"effort_episodes": score.effort.episodes, "effort_steps": score.effort.steps}
        yield record | {metric: row.mean(metric) for metric in _MEANS}
    for score in ranking.board.scores:
        if score.failure:
            yield {
                "policy": score.policy,
                "source": source[score.reference],
                "note": score.note,
                "failure": score.failure,
            }


def _cell(value: object) -> object:
    if isinstance(value, str):
        return spreadsheet_text(value)
    return "" if isinstance(value, float) and math.isnan(value) else value
