"""Assigning a column to the time and to each wanted signal, in one file or in several."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tank_gym.errors import InputError
from tank_gym.logs.guessing import guess_kinds
from tank_gym.logs.headers import split_brackets, split_words
from tank_gym.logs.matching import ColumnMatcher, list_columns
from tank_gym.logs.messages import prefix_errors_with
from tank_gym.logs.source import Assignment, Source
from tank_gym.logs.suggesting import suggest_columns
from tank_gym.logs.vocabulary import LEVEL_WORDS
from tank_gym.logs.wanted import PERIOD, TIME, display_name, is_signal


def assign_columns(sources: Sequence[Source], matcher: ColumnMatcher) -> list[Assignment]:
    """The assignment of each file."""
    if len(sources) == 1:
        assignments = [_assign_in_only_file(sources[0], matcher)]
    else:
        assignments = [_assign_in_one_of_several(source, matcher) for source in sources]
        _check_each_signal_once(sources, assignments, matcher)
    for source, assignment in zip(sources, assignments, strict=True):
        _check_no_shared_column(source, assignment)
        _check_tanks_count_from_one(source, assignment, matcher)
    return assignments


def assign_by_file_name(source: Source, assignment: Assignment, matcher: ColumnMatcher) -> Assignment:
    """What to add to an assignment without signals, if the file holds one signal and its name says which."""
    if any(map(is_signal, assignment)):
        return {}
    used = {heading.position for heading in assignment.values()}
    unused = [heading for heading in source.headings if heading.position not in used and any(source.sample(heading))]
    time = None
    if not _has_times(source, assignment, matcher):
        time = next(iter(guess_kinds(source, used)[TIME]), None)
    candidates = [heading for heading in unused if heading != time]
    key, unit = _signal_of_file(source.path, matcher)
    if not key or len(candidates) != 1:
        return {}
    added = {key: replace(candidates[0], unit_given=unit)}
    if time is not None:
        added[TIME] = time
    return added


def _signal_of_file(path: str, matcher: ColumnMatcher) -> tuple[str | None, str]:
    """The key and any unit from --column NAME=FILE, or else the signal that the file's name stands for."""
    file = Path(path)
    for key, header in matcher.given.items():
        name, unit = split_brackets(header)
        if name in (path, file.name, file.stem):
            return key, unit
    return matcher.signal_in_file_name(file.stem), ""


def _assign_in_only_file(source: Source, matcher: ColumnMatcher) -> Assignment:
    with prefix_errors_with(source.path):
        matches = matcher.match(source.headings, is_only_file=True)
    with_first_candidates = matches.certain | {key: candidates[0] for key, candidates in matches.ambiguous.items()}
    missing = _missing_signals(with_first_candidates, matcher)
    if not _has_times(source, with_first_candidates, matcher):
        missing.insert(0, TIME)
    if missing or matches.ambiguous:
        raise suggest_columns(source, matches, missing, matcher.wanted)
    return matches.certain


def _assign_in_one_of_several(source: Source, matcher: ColumnMatcher) -> Assignment:
    assignment, ambiguous = matcher.match(source.headings, is_only_file=False)
    if ambiguous:
        key = next(iter(ambiguous))
        candidates = " or ".join(map(str, ambiguous[key]))
        raise InputError(f"{source.path}: {display_name(key)} could be {candidates}. Use --column.")
    assignment |= assign_by_file_name(source, assignment, matcher)
    signals = list(filter(is_signal, assignment))
    if not signals:
        raise InputError(
            f"{source.path}: neither its name nor its columns say which signal it holds. "
            f"{list_columns(source.headings)} "
            f"Say so, as in --column {matcher.wanted.levels[0]}={Path(source.path).name}."
        )
    if not _has_times(source, assignment, matcher):
        raise InputError(f"{source.path}: has no times on which to join it. Give --column time=HEADER, or --period.")
    for key in signals:
        heading = assignment[key]
        assignment[key] = replace(heading, flag_value=heading.text if len(signals) > 1 else source.path)
    return assignment


def _missing_signals(assignment: Assignment, matcher: ColumnMatcher) -> list[str]:
    """Every pump needs a column or a constant, but one level is enough."""
    missing = [name for name in matcher.wanted.pumps if name not in assignment and name not in matcher.constant]
    if not any(name in assignment for name in matcher.wanted.levels):
        missing += matcher.wanted.levels
    return missing


def _has_times(source: Source, assignment: Assignment, matcher: ColumnMatcher) -> bool:
    return not matcher.needs_times or source.has_own_times or TIME in assignment or PERIOD in assignment


def _check_each_signal_once(
    sources: Sequence[Source], assignments: Sequence[Assignment], matcher: ColumnMatcher
) -> None:
    for name in matcher.wanted.names:
        paths = [source.path for source, assignment in zip(sources, assignments, strict=True) if name in assignment]
        if len(paths) > 1:
            raise InputError(f"{' and '.join(paths)} both hold {name}. Give the files of one run, each signal once.")
    combined = {key: heading for assignment in assignments for key, heading in assignment.items()}
    given_but_not_found = [key for key in matcher.given if key not in combined]
    missing = _missing_signals(combined, matcher) or given_but_not_found
    if missing:
        names = [display_name(key) for key in missing]
        raise InputError(f"no file holds {', '.join(names)}. Name it, as in --column {names[0]}=FILE or HEADER.")


def _check_no_shared_column(source: Source, assignment: Assignment) -> None:
    key_by_position: dict[int, str] = {}
    for key, heading in assignment.items():
        if heading.position in key_by_position:
            both = f"{display_name(key_by_position[heading.position])} and {display_name(key)}"
            raise InputError(f"{source.path}: {heading} would serve both {both}. Give each its own with --column.")
        key_by_position[heading.position] = key


def _check_tanks_count_from_one(source: Source, assignment: Assignment, matcher: ColumnMatcher) -> None:
    """With the headers h0, h1, h2 and h3, every level would go to the wrong tank."""
    levels = matcher.wanted.levels
    has_every_level = matcher.wanted.is_from_plant and all(name in assignment for name in levels)
    some_level_matched_by_name = any(name in assignment and name not in matcher.given for name in levels)
    if has_every_level or not some_level_matched_by_name:
        return
    used = {heading.position for heading in assignment.values()}
    names_of_tank_zero = {f"{word}0" for word in LEVEL_WORDS}
    for heading in source.headings:
        first_two_words = "".join(split_words(heading.text)[:2])
        if heading.position not in used and first_two_words in names_of_tank_zero:
            raise InputError(f"{source.path}: {heading} suggests tanks counted from 0. Name each with --column.")
