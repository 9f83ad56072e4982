"""Giving each wanted signal its column, or else saying in one message all that is missing."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tank_gym.errors import InputError
from tank_gym.logs.guessing import LEVEL, PUMP, guess_kinds
from tank_gym.logs.headers import split_brackets, words
from tank_gym.logs.names import LEVELS, PERIOD, TIME, Names, Roles, listed
from tank_gym.logs.opening import blaming
from tank_gym.logs.table import Heading, Source

Chosen = dict[str, Heading]
# What a log is searched for when no plant says what it should hold.
ANY_RIG = Roles(("u", "u1", "u2", "u3"), ("h", "h1", "h2", "h3", "h4"))


class UnknownColumns(InputError):
    """`flags` are the words to add to the command, if the guesses are right."""

    def __init__(self, problem: str, flags: Sequence[str] = ()) -> None:
        shown = " ".join(f'"{word}"' if " " in word else word for word in flags)
        super().__init__(f"{problem} If that is right, add: {shown}")
        self.problem, self.flags = problem, flags


def assign(sources: Sequence[Source], names: Names) -> list[Chosen]:
    """The columns of each file."""
    if len(sources) == 1:
        picks = [_in_one_file(sources[0], names)]
    else:
        picks = [_among_files(source, names) for source in sources]
        for name in (*names.roles.pumps, *names.roles.levels):
            if len(files := [source.path for source, chosen in zip(sources, picks, strict=True) if name in chosen]) > 1:
                raise InputError(
                    f"{' and '.join(files)} both hold {name}. Give the files of one run, each signal once."
                )
        found = {key: heading for chosen in picks for key, heading in chosen.items()}
        if lacking := _lacking(found, names) or [key for key in names.given if key not in found]:
            raise InputError(
                f"no file holds {', '.join(lacking)}. Name it, as in --column {lacking[0]}=FILE or HEADER."
            )
    for source, chosen in zip(sources, picks, strict=True):
        _check(source, chosen, names)
    return picks


def survey(sources: Sequence[Source], names: Names) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The pumps and the levels that the files hold, among those of `ANY_RIG`."""
    counts, used = dict.fromkeys([*names.given, *names.constant], 1), set[int]()
    for source in sources:
        chosen, doubts = names.pick(source.headings, partial=len(sources) > 1)
        chosen |= _named_by_file(source, chosen, names) if len(sources) > 1 else {}
        counts |= dict.fromkeys(chosen, 1) | {key: len(found) for key, found in doubts.items()}
        used |= {heading.place for heading in chosen.values()}
    guessed = guess_kinds(sources[0], used)

    def present(kind: str, lone: str, *numbered: str) -> tuple[str, ...]:
        if lone in names.given or lone in names.constant:
            return (lone,)
        count = counts.get(lone) or len(guessed[kind])
        return tuple(name for name in numbered if name in counts) or (numbered[:count] if count > 1 else (lone,))

    return present(PUMP, *ANY_RIG.pumps), present(LEVEL, *ANY_RIG.levels)


def _lacking(chosen: Chosen, names: Names) -> list[str]:
    pumps = [name for name in names.roles.pumps if name not in chosen and name not in names.constant]
    return pumps + ([] if chosen.keys() & names.roles.levels else list(names.roles.levels))


def _has_times(source: Source, chosen: Chosen, names: Names) -> bool:
    return not names.timed or source.has_clock or TIME in chosen or PERIOD in chosen


def _in_one_file(source: Source, names: Names) -> Chosen:
    with blaming(source.path):
        chosen, doubts = names.pick(source.headings, partial=False)
    offered = {key: found[0] for key, found in doubts.items()}
    lacking = [TIME] * (not _has_times(source, chosen | offered, names)) + _lacking(chosen | offered, names)
    if not (lacking or doubts):
        return chosen
    problems = [f"{key.lstrip('.')} could be {' or '.join(map(str, found[:6]))}" for key, found in doubts.items()]
    problems += [f"found no column for {', '.join(key.lstrip('.') for key in lacking)}"] * bool(lacking)
    offered |= _guesses(source, lacking, chosen | offered, names)
    guesses = [f"{key.lstrip('.')} is {heading}" for key, heading in offered.items()]
    flags = [
        word
        for key, heading in offered.items()
        for word in ("--column", f"{key.lstrip('.')}={_handle(heading, source)}")
    ]
    for key in (key for key in lacking if key not in offered):
        if key == TIME:
            guesses.append("the times were not logged")
            flags += ["--period", "SECONDS"]
        elif key in names.roles.pumps:
            guesses.append(f"{key} stood at one setting")
            flags += ["--constant", f"{key}=SETTING"]
        elif not offered.keys() & names.roles.levels:
            flags += ["--column", f"{key}=HEADER"]
    guess = f" A guess: {'; '.join(guesses or ['it has another name'])}."
    raise UnknownColumns(f"{source.path}: {'; '.join(problems)}. {listed(source.headings)}{guess}", flags)


def _guesses(source: Source, lacking: list[str], chosen: Chosen, names: Names) -> Chosen:
    """A column with a part's number in its name goes to that part, and the rest go in order."""
    kinds, guesses = guess_kinds(source, {heading.place for heading in chosen.values()}), {}
    for by_number in (True, False):
        for key in (key for key in lacking if key not in guesses):
            left = kinds[TIME if key == TIME else PUMP if key in names.roles.pumps else LEVEL]
            numbers = set(filter(str.isdigit, words(key)))
            if found := next((each for each in left if not by_number or numbers & set(words(each.text))), None):
                guesses[key] = left.pop(left.index(found))
    return {key: guesses[key] for key in lacking if key in guesses}


def _handle(heading: Heading, source: Source) -> str:
    is_unique = [other.text.casefold() for other in source.headings].count(heading.text.casefold()) == 1
    return (heading.text if is_unique else heading.full_name) or str(heading.place + 1)


def _among_files(source: Source, names: Names) -> Chosen:
    chosen, doubts = names.pick(source.headings, partial=True)
    for key, found in doubts.items():
        raise InputError(f"{source.path}: {key.lstrip('.')} could be {' or '.join(map(str, found))}. Use --column.")
    chosen |= _named_by_file(source, chosen, names)
    if not any(key[0] != "." for key in chosen):
        raise InputError(
            f"{source.path}: neither its name nor its columns say which signal it holds. {listed(source.headings)} "
            f"Say so, as in --column {names.roles.levels[0]}={Path(source.path).name}."
        )
    if not _has_times(source, chosen, names):
        raise InputError(f"{source.path}: has no times on which to join it. Give --column time=HEADER, or --period.")
    signals = {key: heading for key, heading in chosen.items() if key[0] != "."}
    return chosen | {
        key: replace(each, handle=each.text if len(signals) > 1 else source.path) for key, each in signals.items()
    }


def _named_by_file(source: Source, chosen: Chosen, names: Names) -> Chosen:
    """A file with one signal, in a column whose name does not tell, may be named after it."""
    if any(key[0] != "." for key in chosen):
        return {}
    path, used = Path(source.path), {heading.place for heading in chosen.values()}
    free = [heading for heading in source.headings if heading.place not in used and any(source.sample(heading))]
    times = [] if _has_times(source, chosen, names) else guess_kinds(source, used)[TIME][:1]
    given = {key: split_brackets(header) for key, header in names.given.items()}
    key = next((key for key, (name, _) in given.items() if name in (source.path, path.name, path.stem)), None)
    role, signals = key or names.role_in(path.stem), [heading for heading in free if heading not in times]
    if not role or len(signals) != 1:
        return {}
    signal = replace(signals[0], unit_given=given[key][1] if key else "")
    return {role: signal, TIME: times[0]} if times else {role: signal}


def _check(source: Source, chosen: Chosen, names: Names) -> None:
    owners: dict[int, str] = {}
    for key, heading in chosen.items():
        if (owner := owners.setdefault(heading.place, key)) != key:
            both = f"{owner.lstrip('.')} and {key.lstrip('.')}"
            raise InputError(f"{source.path}: {heading} would serve both {both}. Give each its own with --column.")
    # In h0, h1, h2, h3 every level would go to the wrong tank.
    levels, zeros = names.roles.levels, {f"{stem}0" for stem in LEVELS}
    is_whole = names.roles.is_of_a_plant and chosen.keys() >= set(levels)
    if not is_whole and any(name in chosen and name not in names.given for name in levels):
        for heading in source.headings:
            if heading.place not in owners and "".join(words(heading.text)[:2]) in zeros:
                raise InputError(f"{source.path}: {heading} suggests tanks counted from 0. Name each with --column.")
