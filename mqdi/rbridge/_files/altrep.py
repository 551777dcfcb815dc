"""The compact forms in which R saves some vectors, such as 1:5, expanded to their values."""

from collections.abc import Callable

import numpy as np

from mqdi.rbridge._values.rvalue import NA_INTEGER, RValue, as_character

SEQUENCES = {"compact_intseq": ("integer", np.int32), "compact_realseq": ("double", np.float64)}
TEXT_BYTES = 80


def expand_altrep(description: RValue, state: RValue, charge: Callable[[int], None]) -> RValue:
    """Return the vector that `state` stands for, after charging for its size."""
    name = description.data[0].data[0]
    if name in SEQUENCES:
        r_type, dtype = SEQUENCES[name]
        length, start, step = map(int, state.data)
        charge(length * np.dtype(dtype).itemsize)
        values = np.arange(length, dtype=dtype)
        values *= step
        values += start
        return RValue(r_type, values)
    if name.startswith("wrap_"):
        return state.data[0]
    if name == "deferred_string":
        numbers, scipen = state.data
        charge(len(numbers.data) * TEXT_BYTES)
        if numbers.type == "integer":
            text = [None if n == NA_INTEGER else str(n) for n in numbers.data.tolist()]
        else:
            text = [as_character(number, int(scipen.data[0])) for number in numbers.data]
        return RValue("character", text)
    return RValue(f"ALTREP {name}")
