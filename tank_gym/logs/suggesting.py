"""One message for all the columns that were not recognised, with the flags that would probably assign them."""

from collections.abc import Sequence

from tank_gym.errors import InputError
from tank_gym.logs.guessing import LEVEL, PUMP, guess_kinds
from tank_gym.logs.headers import split_words
from tank_gym.logs.matching import Matches, list_candidates, list_columns
from tank_gym.logs.source import Assignment, Heading, Source
from tank_gym.logs.wanted import TIME, WantedSignals, display_name


class UnknownColumns(InputError):
    """Some columns were not recognised. `flags` are the words to add to the command, if the guesses are right."""

    def __init__(self, problem: str, flags: Sequence[str] = ()) -> None:
        command_line = " ".join(f'"{word}"' if " " in word else word for word in flags)
        super().__init__(f"{problem} If that is right, add: {command_line}")
        self.problem = problem
        self.flags = flags


def suggest_columns(source: Source, matches: Matches, missing: Sequence[str], wanted: WantedSignals) -> UnknownColumns:
    """The error for a file in which some keys match several columns, or the `missing` keys match none."""
    problems = [
        f"{display_name(key)} could be {list_candidates(candidates)}" for key, candidates in matches.ambiguous.items()
    ]
    if missing:
        problems.append(f"found no column for {', '.join(map(display_name, missing))}")

    suggested = {key: candidates[0] for key, candidates in matches.ambiguous.items()}
    suggested |= _guess_columns(source, missing, matches.certain | suggested, wanted)

    guesses = []
    flags = []
    for key, heading in suggested.items():
        guesses.append(f"{display_name(key)} is {heading}")
        flags += ["--column", f"{display_name(key)}={_unique_name(heading, source)}"]
    has_level = any(name in suggested for name in wanted.levels)
    for key in missing:
        if key in suggested:
            continue
        if key == TIME:
            guesses.append("the times were not logged")
            flags += ["--period", "SECONDS"]
        elif key in wanted.pumps:
            guesses.append(f"{key} stayed at one setting")
            flags += ["--constant", f"{key}=SETTING"]
        elif not has_level:
            flags += ["--column", f"{key}=HEADER"]

    guess = "; ".join(guesses) or "it has another name"
    message = f"{source.path}: {'; '.join(problems)}. {list_columns(source.headings)} A guess: {guess}."
    return UnknownColumns(message, flags)


def _guess_columns(source: Source, missing: Sequence[str], assigned: Assignment, wanted: WantedSignals) -> Assignment:
    """A column with a signal's number in its header goes to that signal. The rest are given out in order."""
    unused = guess_kinds(source, {heading.position for heading in assigned.values()})
    guesses = {}
    for key in missing:
        candidates = unused[_kind_of(key, wanted)]
        numbers = set(filter(str.isdigit, split_words(key)))
        with_same_number = [heading for heading in candidates if numbers.intersection(split_words(heading.text))]
        if with_same_number:
            guesses[key] = with_same_number[0]
            candidates.remove(guesses[key])
    for key in missing:
        candidates = unused[_kind_of(key, wanted)]
        if key not in guesses and candidates:
            guesses[key] = candidates.pop(0)
    return {key: guesses[key] for key in missing if key in guesses}  # in the order of `missing`


def _kind_of(key: str, wanted: WantedSignals) -> str:
    if key == TIME:
        return TIME
    return PUMP if key in wanted.pumps else LEVEL


def _unique_name(heading: Heading, source: Source) -> str:
    """What to call a column in --column, so that no other column matches."""
    headers = [other.text.casefold() for other in source.headings]
    is_unique = headers.count(heading.text.casefold()) == 1
    name = heading.text if is_unique else heading.full_name
    return name or str(heading.position + 1)
