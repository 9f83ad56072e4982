"""Traced code against NumPy, which runs the same functions on arrays."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tank_gym.compiling import tracing
from tank_gym.compiling.tracing import RowArray, Variable, anywhere, as_float32, as_float64, as_long_as, counting, when
from tank_gym.scenario import randomness, shapes

WIDTH = 8


def whole(x):
    return abs(x).astype(np.uint64)


FORMULAS = {
    "float64": lambda x, y: (x * y + 0.1) / (abs(y) + 3) - np.sqrt(abs(x)),
    "float32": lambda x, y: as_float64(as_float32(x) * as_float32(y) + 0.1),
    "mixed": lambda x, y: as_float32(x) * 0.1 * y,
    "rounding": lambda x, y: np.floor(x) + np.ceil(y) * np.rint(x / 2),
    "choosing": lambda x, y: np.where((x < y) & ~(x == 0) | (y >= 7), np.clip(x, -1.5, y), np.copysign(2.0, y)),
    "hashing": lambda x, y: randomness.to_unit(
        randomness.random_bits(randomness.to_key(whole(x)), whole(y), whole(x + y))
    ),
    "normal": lambda x, y: as_float64(randomness.to_normal(randomness.to_key(whole(x)))),
    "physics": lambda x, y: -(x**2) + abs(y) ** 0.5 * np.sign(x) + np.fmax(x, 3) + np.where(x != y, np.square(y), 1),
    "wave": lambda x, y: shapes.progress(y - 500, abs(y) + 700, 2.0, x),
}


def apply(formula, addresses):
    rows = tracing.lane_numbers(WIDTH)
    RowArray(addresses[1]).put(rows, rows >= 0, [FORMULAS.get(formula, formula)(*RowArray(addresses[0], 2)[rows])])


def traced(formula, pairs):
    results = np.zeros(WIDTH)
    tracing.execute(apply, formula, (np.array(pairs, float), results))
    return results


@pytest.fixture(autouse=True)
def no_disk(monkeypatch):
    """The cache knows the package's source, and not this file's."""
    monkeypatch.setattr(tracing.native, "cached_bytes", lambda key, make: make())


@pytest.mark.parametrize("name", FORMULAS)
@given(arrays(float, (WIDTH, 2), elements=st.floats(-1000, 1000)))
def test_each_lane_gets_numpys_bits(name, pairs):
    np.testing.assert_array_equal(traced(name, pairs), FORMULAS[name](*pairs.T))


def halvings(x, y):
    left, count = Variable(x), Variable(np.zeros_like(x))
    with as_long_as(lambda: anywhere(left.value > 1)):
        count.value += np.where(left.value > 1, 1.0, 0.0)
        left.value /= 2
    for n in counting(4):  # unrolled
        for m in counting(40, start=n):  # a loop
            with when(anywhere(y > m)):
                count.value += 100
    return count.value


@given(st.lists(st.integers(1, 10**6), min_size=WIDTH, max_size=WIDTH), st.integers(0, 50))
def test_loops_and_choices_run_as_pythons_would(numbers, bound):
    extra = 100 * sum(bound > m for n in range(4) for m in range(n, 40))
    found = traced(halvings, [(number, bound * (lane == 5)) for lane, number in enumerate(numbers)])
    assert found.tolist() == [(number - 1).bit_length() + extra for number in numbers]


@pytest.mark.parametrize("count", [1, 3, 7])
def test_packs_worked_out_interleaved_keep_their_places(count):
    def weighted(x, y):
        roots = tracing.interleaved(np.sqrt, [x + n * y for n in range(count)])
        return tracing.total(root * n for n, root in enumerate(roots, 1))

    x, y = pairs = np.random.default_rng(0).random((2, WIDTH))
    assert traced(weighted, pairs.T.copy()) == pytest.approx(sum((n + 1) * (x + n * y) ** 0.5 for n in range(count)))


def test_pythons_own_choice_on_a_traced_value_is_refused():
    with pytest.raises(TypeError, match=r"np\.minimum"):
        traced(min, np.ones((WIDTH, 2)))


def test_exponentials_and_powers_match_numpy():
    def formula(x, y):
        return np.exp(-x) + np.log(y) * y**0.45 + x**3 + as_float64(as_float32(y) ** -1.5)

    pairs = np.random.default_rng(0).uniform(0.1, 3, (WIDTH, 2))
    assert traced(formula, pairs) == pytest.approx(formula(*pairs.T), rel=1e-6)


def summing(times):
    def formula(x, y):
        for _ in counting(times):
            y = y + x
        return y

    return formula


def branching(x, y):
    with when(anywhere(x > 0)):
        y = y + x
    return y


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        (summing(7), "carry the value in a Variable"),
        (branching, "carry the value in a Variable"),
        (lambda x, y: np.arctan2(x, y), r"no np\.arctan2 on float64\. It has: .*sqrt"),
        (lambda x, y: np.interp(x, [0, 1], [0, 1]), r"no np\.interp"),
        (lambda x, y: math.sqrt(x), "not those of `math`"),
        (lambda x, y: when(x > y).__enter__(), "Use anywhere"),
    ],
)
def test_what_cannot_be_traced_is_explained(formula, advice):
    with pytest.raises(TypeError, match=advice):
        traced(formula, np.ones((WIDTH, 2)))
