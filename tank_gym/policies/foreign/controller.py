"""The policies `exec:COMMAND` and `tcp:PORT`."""

import os
import shlex
import shutil
import weakref
from pathlib import Path
from typing import Any, Self

from tank_gym.arrays import Array
from tank_gym.environments import Task
from tank_gym.errors import InputError, PolicyFailure
from tank_gym.policies.foreign import protocol
from tank_gym.policies.foreign.connections import Connection, PortConnection, ProgramConnection

TIME_LIMIT = 60.0  # seconds for one step
_HIGHEST_PORT = 65535


def is_foreign(policy: Any) -> bool:
    """Whether this names a controller in another language.

    Only a plain string can. A `Path` or a `Registered` name may come from someone else's files, so it must never
    start a program.
    """
    return type(policy) is str and policy.startswith(("exec:", "tcp:"))


def program_files(name: str) -> list[Path]:
    """The files that a controller's command names. This refuses a name that cannot work, and starts nothing."""
    kind, _, target = name.partition(":")
    if kind == "tcp":
        if not _is_port(target):
            raise InputError(f"{name}: needs a port from 1 to {_HIGHEST_PORT} and no host, as in tcp:5555.")
        return []
    try:
        words = _split_command(target)
    except ValueError as error:
        raise InputError(f"{name}: cannot be split into words ({error}). Check its quotes.") from None
    if not words or not shutil.which(words[0]):
        raise InputError(
            f"{name}: does not start with a program that can be run. Write one in this folder as ./controller, "
            "and a script after its interpreter, as in octave controller.m."
        )
    return [Path(word) for word in words if os.path.isfile(word)]


def _is_port(text: str) -> bool:
    is_short_number = text.isdecimal() and len(text) <= len(str(_HIGHEST_PORT))
    return is_short_number and 1 <= int(text) <= _HIGHEST_PORT


def _split_command(command: str) -> list[str]:
    if os.name == "nt":  # where a backslash is part of a path, and not an escape
        return [word.strip('"') for word in shlex.split(command, posix=False)]
    return shlex.split(command)


class ForeignController:
    """A controller in another language, as a policy.

    The connection opens at the first step. It closes at the end of a `with` block, at the controller's first fault,
    or when this object is deleted.
    """

    batched = False

    def __init__(self, name: str, task: Task) -> None:
        program_files(name)  # raises if the command or the port is wrong
        self.name = name
        self.task = task
        self.time_limit = TIME_LIMIT
        self._connection: Connection | None = None
        self.reset()

    def reset(self) -> None:
        self._step = 0

    def __call__(self, observation: Array) -> Array:
        request = b""
        if self._connection is None:
            self._connection = self._connect()
            self._close = weakref.finalize(self, self._connection.close)
            request = protocol.task_line(self.task) + protocol.RESET
        elif self._step == 0:
            request = protocol.RESET
        request += protocol.step_line(self._step * self.task.dt, self.task.read(observation))
        answer = self._connection.ask(request, self.time_limit)
        try:
            if self._connection.timed_out:
                raise ValueError(f"it gave no answer within {self.time_limit:g} s. {self._timeout_hint()}")
            if not answer:
                raise ValueError(self._connection.describe_end())
            settings = protocol.parse_settings(answer, len(self.task.plant.pump_names))
        except ValueError as fault:
            raise self._close_with_failure(f"at step {self._step} {fault}") from None
        self._step += 1
        return self.task.action(settings)

    def _timeout_hint(self) -> str:
        if "octave" in self.name.lower():
            return "Read with input('', 's'): Octave's fgetl(stdin) and fgets(stdin) wait for the line after."
        return "Does it end and flush each line, and read no further than the line that it answers?"

    def _connect(self) -> Connection:
        kind, _, target = self.name.partition(":")
        if kind == "tcp":
            return PortConnection(int(target), self.time_limit)
        return ProgramConnection(target if os.name == "nt" else shlex.split(target))

    def _close_with_failure(self, cause: str) -> PolicyFailure:
        """Close the connection, and return the failure to raise."""
        connection = self._connection
        self._connection = None
        self._close()
        error_output = connection.last_error_output() if connection else ""
        if error_output:
            return PolicyFailure(f"{cause} Its last words: {error_output}")
        return PolicyFailure(cause)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *details: object) -> None:
        if self._connection is None:
            return
        try:
            if error_type is None:
                self._refuse_extra_answers(self._connection.finish())
        finally:
            self._close()
            self._connection = None

    def _refuse_extra_answers(self, unread: bytes) -> None:
        """After one answer too many, every later answer was used a step late, so the score would be wrong."""
        for line in unread.splitlines():
            try:
                protocol.parse_settings(line, len(self.task.plant.pump_names))
            except ValueError:
                continue  # other text at the end does no harm
            raise self._close_with_failure(
                "it gave more answers than there were steps. Answer each step line alone, once."
            )
