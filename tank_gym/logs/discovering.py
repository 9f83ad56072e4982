"""Finding which pumps and levels a log holds, when no plant says what it should hold."""

from collections.abc import Callable, Mapping, Sequence

from tank_gym.logs.assigning import assign_by_file_name
from tank_gym.logs.guessing import LEVEL, PUMP, guess_kinds
from tank_gym.logs.matching import ColumnMatcher
from tank_gym.logs.source import Source
from tank_gym.logs.wanted import WantedSignals

# What such a log is searched for. The first name of each kind is for a rig that has only one pump, or one level.
ANY_RIG = WantedSignals(pumps=("u", "u1", "u2", "u3"), levels=("h", "h1", "h2", "h3", "h4"))


def discover_signals(sources: Sequence[Source], matcher_for: Callable[[WantedSignals], ColumnMatcher]) -> WantedSignals:
    """The pumps and the levels that the files hold, among those of `ANY_RIG`."""
    matcher = matcher_for(ANY_RIG)
    pumps, levels = _search(sources, matcher)
    for source in sources:
        recognised = matcher.match(source.headings, is_only_file=False).certain
        if any(name in recognised for name in pumps):
            return WantedSignals(pumps, levels)
    # No column is named like a pump, so the pumps may be logged as flows.
    flow_matcher = matcher_for(ANY_RIG._replace(flow_pumps=ANY_RIG.pumps))
    pumps, _ = _search(sources, flow_matcher)
    return WantedSignals(pumps, levels, flow_pumps=pumps)


def _search(sources: Sequence[Source], matcher: ColumnMatcher) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the pumps, and those of the levels."""
    column_counts = dict.fromkeys([*matcher.given, *matcher.constant], 1)
    used_positions: set[int] = set()
    for source in sources:
        assignment, ambiguous = matcher.match(source.headings, is_only_file=len(sources) == 1)
        if len(sources) > 1:
            assignment |= assign_by_file_name(source, assignment, matcher)
        column_counts |= dict.fromkeys(assignment, 1)
        column_counts |= {key: len(candidates) for key, candidates in ambiguous.items()}
        used_positions |= {heading.position for heading in assignment.values()}
    guessed = guess_kinds(sources[0], used_positions)
    pumps = _names_present(ANY_RIG.pumps, column_counts, len(guessed[PUMP]), matcher)
    levels = _names_present(ANY_RIG.levels, column_counts, len(guessed[LEVEL]), matcher)
    return pumps, levels


def _names_present(
    names: tuple[str, ...], column_counts: Mapping[str, int], guessed_count: int, matcher: ColumnMatcher
) -> tuple[str, ...]:
    """Which of the names of one kind, such as u, u1, u2 and u3, the log's signals get."""
    unnumbered, numbered = names[0], names[1:]
    if unnumbered in matcher.given or unnumbered in matcher.constant:
        return (unnumbered,)
    recognised = tuple(name for name in numbered if name in column_counts)
    if recognised:
        return recognised
    count = column_counts.get(unnumbered) or guessed_count
    return numbered[:count] if count > 1 else (unnumbered,)
