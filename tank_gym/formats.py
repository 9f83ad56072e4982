"""Checked, versioned TOML files, with errors that name the file, the key and the fix."""

import tomllib
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, TypeVar

import tomli_w
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from tank_gym.errors import InputError, unknown
from tank_gym.files import PathLike, read_text, warn_of_suffix, write_text

MAX_TOML_BYTES = 1_000_000
MAX_DURATION = 1e7
# What each family of pydantic's type errors asks for, in the words of a file.
_WANTED = {
    "model": "a table",
    "dict": "a table",
    "tuple": "a list in square brackets",
    "list": "a list in square brackets",
    "float": "a number, without quotes or a unit",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text in quotes",
}

Number = Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e9)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e9)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Period = Annotated[float, Field(strict=True, ge=1e-4, le=1e4)]
Duration = Annotated[float, Field(strict=True, gt=0, le=MAX_DURATION)]


class Table(BaseModel):
    """A table of a file, which refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, content: Any) -> Any:
        if isinstance(content, Mapping):
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            for key in content:
                if key not in keys:
                    raise ValueError(unknown("key", key, keys))
        return content

    def as_data(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)


class Document(Table):
    """A whole file. One written by hand may leave out its version, which then is 1."""

    NEWEST: ClassVar[int] = 1
    format_version: int = 1

    @model_validator(mode="before")
    @classmethod
    def _refuse_newer(cls, content: Any) -> Any:
        version = content.get("format_version", 1) if isinstance(content, Mapping) else 1
        if isinstance(version, int) and version > cls.NEWEST:
            raise ValueError(
                f"has format version {version}, and this release reads up to {cls.NEWEST}. Upgrade tank-gym."
            )
        if version not in range(1, cls.NEWEST + 1):
            raise ValueError(f"format_version: {version!r} is not a version. Write format_version = 1.")
        return content

    def save(self, path: PathLike) -> None:
        """Write this as a TOML file, without the keys that have their default value."""
        warn_of_suffix(path, ".toml")
        write_text(path, tomli_w.dumps(self.as_brief_data()))

    def as_brief_data(self) -> dict[str, Any]:
        content = self.model_dump(mode="json", by_alias=True, exclude_defaults=True)
        return {"format_version": self.format_version, **content}


T = TypeVar("T", bound=Table)


def parse(schema: type[T], content: object, origin: object) -> T:
    """Check `content` against `schema`. `origin` names the file in a message."""
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
    reason = _misplaced(schema, content, problem["loc"]) or ": ".join(filter(None, [key.lstrip("."), _reason(problem)]))
    raise InputError(": ".join(filter(None, [str(origin), reason])))


def _misplaced(schema: type[Table], content: Any, location: Sequence[int | str]) -> str | None:
    """In TOML a key belongs to the last table header above it, which is easy to miss."""

    def search(table: Any, key: str, where: str) -> str | None:
        if isinstance(table, list):
            return search(table[-1], key, where) if table else None
        if not isinstance(table, Mapping):
            return None
        if key in table and not isinstance(table[key], Mapping):
            return where
        return next(filter(None, (search(inner, key, f"{where}.{name}") for name, inner in table.items())), None)

    if not (isinstance(content, Mapping) and location):
        return None
    missing = location[0] not in content
    for key in [str(location[0])] if missing else [key for key in schema.model_fields if key not in content]:
        header = search(content, key, "") if missing else search(content[location[0]], key, f".{location[0]}")
        if header and (missing or location[-1] == key):
            return f"{key}: stands below [{header[1:]}], so it belongs to that table. Move it above the first table."
    return None


def _reason(problem: Mapping[str, Any]) -> str:
    kind, limits, given = problem["type"], problem.get("ctx", {}), problem["input"]
    if kind == "value_error":
        return str(limits["error"])
    if kind == "missing":
        return "is missing. Add it."
    if kind == "too_short":
        return f"has {len(given)} entries, and needs at least {limits['min_length']}. Add what is missing."
    if kind == "too_long":
        return f"has {len(given)} entries, and may have at most {limits['max_length']}. Use fewer."
    wanted = _WANTED.get(kind.split("_")[0]) if kind.endswith(("_type", "_parsing", "_from_float")) else None
    demand = f"must be {wanted}" if wanted else problem["msg"].replace("Input should be", "must be")
    return f"{demand}, but it is {given!r:.60}."


def read_toml(schema: type[T], path: PathLike) -> T:
    return parse(schema, read_table(path), path)


def read_table(path: PathLike) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        try:
            content = tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # text pasted from a web page has no-break spaces
            content = tomllib.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: is not valid TOML: {error}. Use straight quotes around text, and a decimal point."
        ) from None
    if not content:
        raise InputError(f"{path}: is empty. Check that it is the right file.")
    return content
