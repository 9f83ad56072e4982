"""Opening a file of named vectors, as MATLAB and LabVIEW write them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tank_gym.arrays import Array
from tank_gym.errors import InputError
from tank_gym.logs.limits import HEAD_ROWS, MAX_ROWS, too_many_rows
from tank_gym.logs.matching import ColumnMatcher
from tank_gym.logs.source import NOT_A_COLUMN, Column, ColumnGroup, Heading, Source
from tank_gym.logs.wanted import DATE, PERIOD, TIME, is_signal

NUMERIC_KINDS = "biuf"  # NumPy's codes for booleans, signed and unsigned integers, and floats
_OWN_TIMES = Heading(NOT_A_COLUMN, "the signals' own", unit_in_row="s")


class Vector(NamedTuple):
    name: str  # in full, as in struct.field
    label: str  # its header, unless --column asks for it by its name
    values: Array
    unit: str = ""
    time: Array | None = None  # its own times in s, if it carries any


def open_vectors(vectors: Sequence[Vector], matcher: ColumnMatcher, description: str) -> Source:
    def sample(heading: Heading) -> list[float]:
        if not heading.text:
            return []
        values = vectors[heading.position].values
        stride = len(values) // HEAD_ROWS + 1
        return values[::stride].astype(float).tolist()

    def read(assignment: Mapping[str, Heading]) -> list[ColumnGroup]:
        return _read(vectors, assignment, matcher.needs_times)

    notes = [f"{description}; a row is an index of its vectors"]
    has_own_times = any(vector.time is not None for vector in vectors)
    return Source(_headings(vectors, matcher), sample, read, notes, has_own_times=has_own_times)


def _headings(vectors: Sequence[Vector], matcher: ColumnMatcher) -> list[Heading]:
    given_names = {header.partition("[")[0].strip().casefold() for header in matcher.given.values()}
    labels = [vector.label for vector in vectors]
    headings = []
    for position, vector in enumerate(vectors):
        shares_its_label = vector.label and labels.count(vector.label) > 1
        full_name = vector.name if shares_its_label else ""
        text = _header(vector, given_names, matcher)
        headings.append(Heading(position, text, unit_in_row=vector.unit, full_name=full_name))
    return headings


def _header(vector: Vector, given_names: set[str], matcher: ColumnMatcher) -> str:
    # A single number, such as a starting level h1, must not match a signal. A period such as Ts is of use.
    if len(vector.values) == 1 and not matcher.is_period(vector.label):
        return ""
    field_name = vector.name.rpartition(".")[2]
    for name in (vector.name, field_name):
        if name.casefold() in given_names:
            return name
    return vector.label


def _read(vectors: Sequence[Vector], assignment: Mapping[str, Heading], needs_times: bool) -> list[ColumnGroup]:
    headings = {key: heading for key, heading in assignment.items() if key != DATE}
    used = {key: vectors[heading.position] for key, heading in headings.items()}
    lengths = {headings[key].text: len(vector.values) for key, vector in used.items() if key != PERIOD}
    lengths_differ = len(set(lengths.values())) > 1

    # A time vector that fits all the signals is preferred to their own times.
    signals = {key: vector for key, vector in used.items() if is_signal(key)}
    own_times = {key: vector.time for key, vector in signals.items() if vector.time is not None}
    has_common_time = TIME in used and not lengths_differ
    if needs_times and len(own_times) == len(signals) and not has_common_time:
        groups: dict[bytes, ColumnGroup] = {}  # signals with equal times go into one group
        for key, time in own_times.items():
            length = len(signals[key].values)
            group = groups.setdefault(time.tobytes(), {TIME: _column(_OWN_TIMES, time, length)})
            group[key] = _column(headings[key], signals[key].values, length)
        return list(groups.values())

    if lengths_differ:
        sizes = ", ".join(f"{text} has {length:,}" for text, length in lengths.items())
        raise InputError(f"its vectors differ in length: {sizes}. Save one value of each for every sample.")
    length = max(lengths.values())
    return [{key: _column(headings[key], vector.values, length) for key, vector in used.items()}]


def _column(heading: Heading, values: Array, length: int) -> Column:
    if length > MAX_ROWS:
        raise too_many_rows()
    return Column(heading, range(1, length + 1), values[:length].astype(float).tolist())
