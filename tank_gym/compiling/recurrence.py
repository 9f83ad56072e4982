"""A CasADi function, run for a batch of lanes as vector code."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling.tracing import Address, Memory, Pack, counting, execute, scratch
from tank_gym.errors import require

_WIDTH = 8  # lanes in a pack of float64
_PACK = np.dtype((np.float64, (_WIDTH,)))
_MAX_INSTRUCTIONS = 30_000  # LLVM takes about ten seconds for so many, and its time grows faster than their number

# The positions of the CasADi function's arguments, and of its results.
_STATE, _CONSTANTS, _INPUTS = range(3)
_NEXT_STATE, _OUTPUTS = range(2)

# CasADi's operations that can be compiled, by their names without "OP_".
_OPERATIONS: dict[str, Callable[..., Pack]] = {
    "ADD": np.add,
    "SUB": np.subtract,
    "MUL": np.multiply,
    "DIV": np.divide,
    "SQRT": np.sqrt,
    "FABS": np.absolute,
    "FMIN": np.minimum,
    "FMAX": np.maximum,
    "NEG": lambda x: -1.0 * x,
    "INV": lambda x: 1.0 / x,
    "SQ": lambda x: x * x,
    "TWICE": lambda x: 2.0 * x,
    "LT": lambda x, y: np.where(x < y, 1.0, 0.0),
    "LE": lambda x, y: np.where(x <= y, 1.0, 0.0),
}


class Recurrence:
    """Runs `(state, constants, inputs) → (state, outputs)` for several stages, in each lane of a batch.

    Fill `state[lane, entry]`, `constants[lane, entry]` and `inputs[lane, stage, entry]`, and call `run`. That leaves
    the last stage's result in `state`, and fills `outputs[lane, stage, entry]`.

    A batch runs as compiled vector code, tens of times faster than in CasADi's interpreter. The interpreter is used
    where compiling would take longer than it saves: for a few lanes, or for a very long function. Both give exactly
    the same results.

    Parameters
    ----------
    function : casadi.Function
        Its arguments and results must be dense SX vectors.
    lanes : int
        The number of independent problems.
    stages : int
        How many times `run` applies the function.
    """

    def __init__(self, function: Any, lanes: int, stages: int = 1) -> None:
        self._function = function
        self._stages = stages
        self._packs = math.ceil(lanes / _WIDTH)
        if self._packs % 2 == 0:
            self._packs += 1  # with an odd number, the rows do not all fall into the same sets of the processor's cache

        # The compiled code needs the lanes on the last axis. The caller gets views that have them on the first.
        padded_lanes = self._packs * _WIDTH
        self._arrays = (
            np.ones((function.nnz_in(_STATE), padded_lanes)),
            np.ones((function.nnz_in(_CONSTANTS), padded_lanes)),
            np.ones((stages, function.nnz_in(_INPUTS), padded_lanes)),
            np.ones((stages, function.nnz_out(_OUTPUTS), padded_lanes)),
        )
        views = [np.moveaxis(array[..., :lanes], -1, 0) for array in self._arrays]
        self.state, self.constants, self.inputs, self.outputs = views

        self._program = _Program.of(function) if lanes >= _WIDTH else None
        self._interpreter = None if self._program else _Interpreter(function, lanes, stages)

    def __reduce__(self) -> Any:
        raise TypeError("a Recurrence cannot be copied, since its views would no longer follow its arrays.")

    def run(self) -> None:
        """Apply the function once for each stage, in every lane."""
        if self._interpreter:
            self._interpreter.run(self.state, self.constants, self.inputs, self.outputs)
        else:
            execute(_run_packs, self._program, self._arrays, self._packs, self._stages)


class _Interpreter:
    """The recurrence in CasADi's own interpreter, which reads and writes these arrays directly."""

    def __init__(self, function: Any, lanes: int, stages: int) -> None:
        # CasADi needs a copy of the constants for each stage, and gives the state after each stage.
        self.first_state = np.zeros((lanes, function.nnz_in(_STATE)))
        self.constants = np.zeros((lanes, stages, function.nnz_in(_CONSTANTS)))
        self.inputs = np.zeros((lanes, stages, function.nnz_in(_INPUTS)))
        self.states = np.zeros((lanes, stages, function.nnz_out(_NEXT_STATE)))
        self.outputs = np.zeros((lanes, stages, function.nnz_out(_OUTPUTS)))

        self.mapped = function.mapaccum(stages).map(lanes)
        self.buffer, self.evaluate = self.mapped.buffer()
        for position, array in enumerate([self.first_state, self.constants, self.inputs]):
            self.buffer.set_arg(position, array.ravel().data)
        for position, array in enumerate([self.states, self.outputs]):
            self.buffer.set_res(position, array.ravel().data)

    def run(self, state: Array, constants: Array, inputs: Array, outputs: Array) -> None:
        self.first_state[:] = state
        self.constants[:] = constants[:, None]
        self.inputs[:] = inputs
        self.evaluate()
        state[:] = self.states[:, -1]
        outputs[:] = self.outputs


@dataclass(frozen=True)
class _Program:
    """A CasADi function that can be compiled. A hash of its instructions identifies it in the cache."""

    digest: str
    function: Any = field(compare=False, repr=False)

    @classmethod
    def of(cls, function: Any) -> "_Program | None":
        """Returns None if the function is too long, or uses an operation that cannot be compiled."""
        if function.n_instructions() > _MAX_INSTRUCTIONS:
            return None
        ca = require("casadi", "nmpc")
        supported = {getattr(ca, f"OP_{name}") for name in (*_OPERATIONS, "CONST", "INPUT", "OUTPUT")}
        used = {function.instruction_id(number) for number in range(function.n_instructions())}
        if not used <= supported:
            return None
        digest = hashlib.sha256(function.serialize().encode()).hexdigest()
        return cls(digest, function)


def _run_packs(program: _Program, addresses: Sequence[Address], packs: Pack, stages: Pack) -> None:
    """Traced code: run all the stages for one pack of lanes, and then for the next."""
    function = program.function
    state_size = function.nnz_in(_STATE)
    for pack in counting(packs):
        state, constants, inputs, outputs = (_rows_of_pack(address, pack, packs) for address in addresses)
        before = scratch(state[0], state_size)
        after = scratch(state[0], state_size)
        _copy(state, before, state_size)
        for stage in counting(stages):
            stage_inputs = inputs.starting_at(stage * function.nnz_in(_INPUTS))
            stage_outputs = outputs.starting_at(stage * function.nnz_out(_OUTPUTS))
            _trace(function, arguments=(before, constants, stage_inputs), results=(after, stage_outputs))
            _copy(after, before, state_size)
        _copy(before, state, state_size)


def _rows_of_pack(address: Address, pack: Pack, packs: Pack) -> Memory:
    """One pack from each row of an array `[row, lane]`, whose rows are `packs` long."""
    first_row = Memory(address, _PACK, _WIDTH)
    return Memory(first_row.address_of(pack), _PACK, _WIDTH, spacing=packs)


def _copy(source: Memory, target: Memory, size: int) -> None:
    for entry in counting(size):
        target[entry] = source[entry]


def _trace(function: Any, arguments: Sequence[Memory], results: Sequence[Memory]) -> None:
    """Carry out the CasADi function's instructions on packs."""
    ca = require("casadi", "nmpc")
    operations = {getattr(ca, f"OP_{name}"): operation for name, operation in _OPERATIONS.items()}
    registers: dict[int, Pack] = {}
    for number in range(function.n_instructions()):
        code = function.instruction_id(number)
        sources = function.instruction_input(number)
        targets = function.instruction_output(number)
        if code == ca.OP_CONST:
            registers[targets[0]] = function.instruction_constant(number)
        elif code == ca.OP_INPUT:
            argument, entry = sources
            registers[targets[0]] = arguments[argument][entry]
        elif code == ca.OP_OUTPUT:
            result, entry = targets
            results[result][entry] = registers[sources[0]]
        else:
            operands = [registers[source] for source in sources]
            registers[targets[0]] = operations[code](*operands)
