"""Writes the `operations` of one routine, and shares what they have in common."""

from typing import Any

from ..operations import OPERATIONS, code_of
from ..vectors import elementary, tables
from ..vectors.simd import Value

_WRITTEN_OUT = 6
"""Further uses of long operations call shared code, which is slower to run but quicker to compile."""


class Arithmetic:
    def __init__(self, pool: tables.Pool) -> None:
        self._pool = pool
        self._long = 0
        self._masks: dict[Value, Value] = {}
        """The mask of each truth value, so that logic need not pass through ones and zeros."""

    def mask(self, value: Value) -> Value:
        return self._masks.get(value) or value.compare("une", 0.0)

    def __call__(self, op: str, data: Any, operands: list[Value], uniform: bool = False) -> Value:
        """A `uniform` operation has the same value on all paths."""
        operation = OPERATIONS[op]
        a = operands[0]
        masks = [self._masks.get(v) for v in operands]
        if operation.compares:
            return self._truth(a.compare(operation.compares, operands[1]))
        if op in ("multiply", "maximum") and masks[0] and masks[1]:
            return self._truth(masks[0] & masks[1] if op == "multiply" else masks[0] | masks[1])
        if op == "where":
            return self.mask(a).select(*operands[1:])
        if uniform and a.width > 1 and (operation.long or op == "whole_power"):
            return self(op, data, [v.shuffle(v, [0]) for v in operands]).lane(0).splat(a.width)
        if op == "whole_power":
            return elementary.whole_power(a, data)

        if op == "lookup":
            return self._pool(data).gather(a.index(self._pool.number(len(data) - 1)) * 8)

        self._long += operation.long
        if operation.long and self._long > _WRITTEN_OUT:
            return a.code.shared(op, code_of(op), *operands)
        return code_of(op)(*operands)

    def _truth(self, mask: Value) -> Value:
        self._masks[result := mask.select(1.0, 0.0)] = mask
        return result
