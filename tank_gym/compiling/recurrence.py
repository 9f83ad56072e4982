"""A CasADi function, run for a batch of lanes as vector code."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling.tracing import Address, Memory, Pack, counting, execute, scratch
from tank_gym.errors import require

_WIDTH = 8  # lanes in a pack of float64
_PACK = np.dtype((np.float64, (_WIDTH,)))
_MOST_INSTRUCTIONS = 30_000  # LLVM takes about ten seconds for so many, and its time grows faster than their number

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

    A batch runs as compiled vector code, tens of times faster than in CasADi's interpreter. That takes over, with
    the same bits, where compiling would not pay: for a few lanes, or for a very long function.

    Parameters
    ----------
    function : casadi.Function
        Of dense SX vectors.
    lanes, stages : int
    """

    def __init__(self, function: Any, lanes: int, stages: int = 1) -> None:
        self._function, self._stages = function, stages
        # An odd number of packs, so that the rows do not all fall into the same sets of the processor's cache.
        self._packs = -(-lanes // _WIDTH) | 1
        shapes = [
            (function.nnz_in(0),),
            (function.nnz_in(1),),
            (stages, function.nnz_in(2)),
            (stages, function.nnz_out(1)),
        ]
        self._arrays = tuple(np.ones((*shape, self._packs * _WIDTH)) for shape in shapes)
        self.state, self.constants, self.inputs, self.outputs = (
            np.moveaxis(array[..., :lanes], -1, 0) for array in self._arrays
        )
        self._program = _Program.of(function) if lanes >= _WIDTH else None
        self._interpreter = None if self._program else _Interpreter(function, lanes, stages)

    def __reduce__(self) -> Any:
        raise TypeError("a Recurrence cannot be copied, since its views would no longer follow its arrays.")

    def run(self) -> None:
        if self._interpreter:
            self._interpreter.run(self.state, self.constants, self.inputs, self.outputs)
        else:
            execute(_run_packs, self._program, self._arrays, self._packs, self._stages)


class _Interpreter:
    def __init__(self, function: Any, lanes: int, stages: int) -> None:
        sizes = function.nnz_in(0), function.nnz_in(1), function.nnz_in(2), function.nnz_out(0), function.nnz_out(1)
        # CasADi wants the constants anew for each stage, and gives the state after each.
        self.arrays = [np.zeros((lanes, sizes[0])), *(np.zeros((lanes, stages, size)) for size in sizes[1:])]
        self.mapped = function.mapaccum(stages).map(lanes)
        self.buffer, self.evaluate = self.mapped.buffer()
        for number, array in enumerate(self.arrays[:3]):
            self.buffer.set_arg(number, array.ravel().data)
        for number, array in enumerate(self.arrays[3:]):
            self.buffer.set_res(number, array.ravel().data)

    def run(self, state: Array, constants: Array, inputs: Array, outputs: Array) -> None:
        self.arrays[0][:], self.arrays[1][:], self.arrays[2][:] = state, constants[:, None], inputs
        self.evaluate()
        state[:], outputs[:] = self.arrays[3][:, -1], self.arrays[4]


@dataclass(frozen=True)
class _Program:
    """A function that can be compiled, known by a digest of its instructions."""

    digest: str
    function: Any = field(compare=False, repr=False)

    @classmethod
    def of(cls, function: Any) -> "_Program | None":
        if function.n_instructions() > _MOST_INSTRUCTIONS:
            return None
        ca = require("casadi", "nmpc")
        known = {getattr(ca, f"OP_{name}") for name in (*_OPERATIONS, "CONST", "INPUT", "OUTPUT")}
        if not known.issuperset(map(function.instruction_id, range(function.n_instructions()))):
            return None
        return cls(hashlib.sha256(function.serialize().encode()).hexdigest(), function)


def _run_packs(program: _Program, addresses: Sequence[Address], packs: Pack, stages: Pack) -> None:
    function = program.function
    size = function.nnz_in(0)
    for pack in counting(packs):
        state, constants, inputs, outputs = (
            Memory(Memory(address, _PACK, _WIDTH).address_of(pack), _PACK, _WIDTH, spacing=packs)
            for address in addresses
        )
        before, after = scratch(state[0], size), scratch(state[0], size)
        _copy(state, before, size)
        for stage in counting(stages):
            arguments = before, constants, inputs.beyond(stage * function.nnz_in(2))
            _trace(function, arguments, (after, outputs.beyond(stage * function.nnz_out(1))))
            _copy(after, before, size)
        _copy(before, state, size)


def _copy(source: Memory, target: Memory, size: int) -> None:
    for entry in counting(size):
        target[entry] = source[entry]


def _trace(function: Any, arguments: Sequence[Memory], results: Sequence[Memory]) -> None:
    """Carry out the function's instructions on packs."""
    ca = require("casadi", "nmpc")
    operations = {getattr(ca, f"OP_{name}"): operation for name, operation in _OPERATIONS.items()}
    registers: dict[int, Pack] = {}
    for number in range(function.n_instructions()):
        code = function.instruction_id(number)
        sources, targets = function.instruction_input(number), function.instruction_output(number)
        if code == ca.OP_CONST:
            registers[targets[0]] = function.instruction_constant(number)
        elif code == ca.OP_INPUT:
            registers[targets[0]] = arguments[sources[0]][sources[1]]
        elif code == ca.OP_OUTPUT:
            results[targets[0]][targets[1]] = registers[sources[0]]
        else:
            registers[targets[0]] = operations[code](*(registers[source] for source in sources))
