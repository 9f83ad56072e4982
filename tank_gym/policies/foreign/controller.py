"""The policies `exec:COMMAND` and `tcp:PORT`."""

import contextlib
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
from tank_gym.policies.foreign.connections import Connection, Port, Program

TIME_LIMIT = 60.0  # seconds for one step


def is_foreign(policy: Any) -> bool:
    """Only a plain string counts. A path or an installed policy's name may have come from someone else's files."""
    return type(policy) is str and policy.startswith(("exec:", "tcp:"))


def program_files(name: str) -> list[Path]:
    """The files that a command names. It refuses a name that cannot work, and starts nothing."""
    kind, _, rest = name.partition(":")
    if kind == "tcp":
        if not (rest.isdecimal() and len(rest) < 6 and 0 < int(rest) < 2**16):
            raise InputError(f"{name}: needs a port from 1 to 65535 and no host, as in tcp:5555.")
        return []
    try:
        words = [word.strip('"') for word in shlex.split(rest, posix=False)] if os.name == "nt" else shlex.split(rest)
    except ValueError as error:
        raise InputError(f"{name}: cannot be split into words ({error}). Check its quotes.") from None
    if not words or not shutil.which(words[0]):
        raise InputError(
            f"{name}: does not start with a program that can be run. Write one in this folder as ./controller, "
            "and a script after its interpreter, as in octave controller.m."
        )
    return [Path(word) for word in words if os.path.isfile(word)]


class Foreign:
    """It starts at the first step, and ends with a `with` block, on its first fault, or when it is no longer used."""

    batched = False

    def __init__(self, name: str, task: Task) -> None:
        program_files(name)
        self.name, self.task, self.time_limit = name, task, TIME_LIMIT
        self._connection: Connection | None = None
        self.reset()

    def reset(self) -> None:
        self._step = 0

    def __call__(self, observation: Array) -> Array:
        question = protocol.RESET * (self._step == 0)
        if self._connection is None:
            self._connection, question = self._connect(), protocol.task_line(self.task) + protocol.RESET
            self._close = weakref.finalize(self, self._connection.close)
        question += protocol.step_line(self._step * self.task.dt, self.task.read(observation))
        answer = self._connection.ask(question, self.time_limit)
        try:
            if self._connection.timed_out:
                raise ValueError(f"it gave no answer within {self.time_limit:g} s. {self._why_silent()}")
            if not answer:
                raise ValueError(self._connection.farewell())
            settings = protocol.settings_in(answer, len(self.task.plant.pump_names))
        except ValueError as fault:
            raise self._failure(f"at step {self._step} {fault}") from None
        self._step += 1
        return self.task.action(settings)

    def _why_silent(self) -> str:
        if "octave" in self.name.lower():
            return "Read with input('', 's'): Octave's fgetl(stdin) and fgets(stdin) wait for the line after."
        return "Does it end and flush each line, and read no further than the line that it answers?"

    def _connect(self) -> Connection:
        kind, _, rest = self.name.partition(":")
        if kind == "tcp":
            return Port(int(rest), self.time_limit)
        return Program(rest if os.name == "nt" else shlex.split(rest))

    def _failure(self, cause: str) -> PolicyFailure:
        connection, self._connection = self._connection, None
        self._close()
        words = connection and connection.last_words()
        return PolicyFailure(cause + f" Its last words: {words}" * bool(words))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *details: object) -> None:
        if self._connection is None:
            return
        try:
            # One answer too many would have made every later one late, and the score silently wrong.
            for line in self._connection.finish().splitlines() if kind is None else []:
                with contextlib.suppress(ValueError):
                    protocol.settings_in(line, len(self.task.plant.pump_names))
                    raise self._failure(
                        "it gave more answers than there were steps. Answer each step line alone, once."
                    )
        finally:
            self._close()
            self._connection = None
