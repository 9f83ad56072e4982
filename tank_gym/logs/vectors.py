"""A file of named vectors, as MATLAB and LabVIEW write them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tank_gym.arrays import Array
from tank_gym.errors import InputError
from tank_gym.logs.names import DATE, PERIOD, TIME, Names
from tank_gym.logs.table import HEAD_ROWS, MAX_ROWS, Column, Heading, Source, too_many_rows


class Vector(NamedTuple):
    name: str  # in full, as in struct.field
    label: str  # what it goes by, unless --column asks for its name
    values: Array
    unit: str = ""
    time: Array | None = None  # its own, in s


def open_vectors(vectors: Sequence[Vector], names: Names, description: str) -> Source:
    asked = {header.partition("[")[0].strip().casefold() for header in names.given.values()}
    labels, headings = [vector.label for vector in vectors], []
    for place, vector in enumerate(vectors):
        forms = [form for form in (vector.name, vector.name.rpartition(".")[2]) if form.casefold() in asked]
        # A constant such as a starting level h1 is no column, though Ts is of use.
        constant = len(vector.values) == 1 and not names.is_period(vector.label)
        twin = vector.name if vector.label and labels.count(vector.label) > 1 else ""
        text = "" if constant else forms[0] if forms else vector.label
        headings.append(Heading(place, text, vector.unit, full_name=twin))

    def column(heading: Heading, values: Array, length: int) -> Column:
        if length > MAX_ROWS:
            raise too_many_rows()
        return Column(heading, range(1, length + 1), values[:length].astype(float).tolist())

    def read(chosen: Mapping[str, Heading]) -> list[dict[str, Column]]:
        used = {key: (heading, vectors[heading.place]) for key, heading in chosen.items() if key != DATE}
        lengths = {heading.text: len(vector.values) for key, (heading, vector) in used.items() if key != PERIOD}
        signals = {key: entry for key, entry in used.items() if key not in (TIME, PERIOD)}
        clocks = {key: vector.time for key, (_, vector) in signals.items() if vector.time is not None}
        if names.timed and len(clocks) == len(signals) and (TIME not in used or len(set(lengths.values())) > 1):
            parts: dict[bytes, dict[str, Column]] = {}
            for key, (heading, vector) in signals.items():
                time = column(Heading(-1, "the signals' own", "s"), clocks[key], len(vector.values))
                parts.setdefault(clocks[key].tobytes(), {TIME: time})[key] = column(
                    heading, vector.values, len(time.rows)
                )
            return list(parts.values())
        if len(set(lengths.values())) > 1:
            sizes = ", ".join(f"{text} has {length:,}" for text, length in lengths.items())
            raise InputError(f"its vectors differ in length: {sizes}. Save one value of each for every sample.")
        return [{key: column(heading, vector.values, max(lengths.values())) for key, (heading, vector) in used.items()}]

    def sample(heading: Heading) -> list[float]:
        values = vectors[heading.place].values
        return values[:: len(values) // HEAD_ROWS + 1].astype(float).tolist() if heading.text else []

    has_clock = any(vector.time is not None for vector in vectors)
    return Source(headings, sample, read, [f"{description}; a row is an index of its vectors"], has_clock=has_clock)
