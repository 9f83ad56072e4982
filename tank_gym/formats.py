"""Checked, versioned TOML files, with errors that name the file, the key and the fix."""

import tomllib
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

import tomli_w
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from tank_gym.errors import InputError, unknown
from tank_gym.files import PathLike, read_text, write_text

MAX_TOML_BYTES = 1_000_000
MAX_DURATION = 1e7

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

    format_version: int = 1

    @model_validator(mode="before")
    @classmethod
    def _refuse_newer(cls, content: Any) -> Any:
        version = content.get("format_version", 1) if isinstance(content, Mapping) else 1
        if isinstance(version, int) and version > 1:
            raise ValueError(f"has format version {version}, and this release reads 1. Upgrade tank-gym.")
        if version != 1:
            raise ValueError(f"format_version: {version!r} is not a version. Write format_version = 1.")
        return content

    def save(self, path: PathLike) -> None:
        """Write this as a TOML file, without the keys that have their default value."""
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
    if problem["type"] == "missing":
        reason = "is missing. Add it."
    elif problem["type"] == "value_error":
        reason = str(problem["ctx"]["error"])
    else:
        reason = f"{problem['msg']}, but it is {problem['input']!r:.60}."
        reason = reason.replace("Input should be", "must be").replace(" after validation", "")
        reason = reason.replace("a valid dictionary", "a table").replace("a valid tuple", "a list")
    raise InputError(": ".join(filter(None, [str(origin), key.lstrip("."), reason])))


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
