"""Writes LLVM IR for arithmetic on vectors that hold one number per path.

The vectors are LLVM's portable ones: it splits them to fit whatever registers the CPU has.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

LANES = 32
"""Paths in a block. It fixes which paths share a Philox output, so it is part of what a seed means."""

ROW = 8 * LANES
"""Bytes in a row: one float64 for each path of a block."""


def _operator(instruction: str) -> Callable[[Value, Value | float], Value]:
    def write(a: Value, b: Value | float) -> Value:
        if isinstance(b, Value) and b.width and not a.width:
            a = a.splat(b.width)
        prefix = "f" if a.kind == "double" else ""
        return a.code.emit(a.kind, a.width, f"{prefix}{instruction} {a}, {a.like(b).name}")

    return write


@dataclass(frozen=True, eq=False)
class Value:
    """A scalar (``width=0``) or a vector of ``double``, ``i64`` or ``i1``. Operators write instructions."""

    code: Code
    kind: str
    width: int
    name: str

    @property
    def type(self) -> str:
        return f"<{self.width} x {self.kind}>" if self.width else self.kind

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def like(self, other: Value | float) -> Value:
        """`other` as an operand of this width, and of this kind if it is a Python number."""
        if not isinstance(other, Value):
            return self.code.constant(other, self.kind, self.width)
        return other.splat(self.width) if self.width and not other.width else other

    __add__, __sub__, __mul__, __truediv__ = _operator("add"), _operator("sub"), _operator("mul"), _operator("div")
    __and__, __or__, __xor__ = _operator("and"), _operator("or"), _operator("xor")
    __lshift__, __rshift__ = _operator("shl"), _operator("lshr")

    def __rsub__(self, other: float) -> Value:
        return self.like(other) - self

    def __rtruediv__(self, other: float) -> Value:
        return self.like(other) / self

    def __neg__(self) -> Value:
        return self.code.emit(self.kind, self.width, f"fneg {self}")

    def __abs__(self) -> Value:
        return self.intrinsic("fabs")

    def compare(self, predicate: str, other: Value | float) -> Value:
        instruction = "fcmp" if self.kind == "double" else "icmp"
        return self.code.emit("i1", self.width, f"{instruction} {predicate} {self}, {self.like(other).name}")

    def select(self, yes: Value | float, no: Value | float) -> Value:
        """`yes` where this mask is set, and `no` elsewhere."""
        model = next((v for v in (yes, no) if isinstance(v, Value)), Value(self.code, "double", self.width, ""))
        return self.code.emit(model.kind, model.width, f"select {self}, {model.like(yes)}, {model.like(no)}")

    def cast(self, instruction: str, kind: str) -> Value:
        target = Value(self.code, kind, self.width, "").type
        return self.code.emit(kind, self.width, f"{instruction} {self} to {target}")

    def bits(self) -> Value:
        """The same bits as integers if these are floats, and the other way round."""
        return self.cast("bitcast", "i64" if self.kind == "double" else "double")

    def intrinsic(self, name: str, *others: Value | float) -> Value:
        element = "f64" if self.kind == "double" else self.kind
        return self.call(f"llvm.{name}.{f'v{self.width}' if self.width else ''}{element}", *others)

    def call(self, function: str, *others: Value | float) -> Value:
        arguments = [self, *map(self.like, others)]
        self.code.declared[function] = f"declare {self.type} @{function}({', '.join(a.type for a in arguments)})"
        return self.code.emit(self.kind, self.width, f"call {self.type} @{function}({', '.join(map(str, arguments))})")

    def muladd(self, factor: Value | float, term: Value | float) -> Value:
        """Multiply and add, with one rounding if the CPU can, and otherwise with two."""
        return self.intrinsic("fmuladd", factor, term)

    def fma(self, factor: Value | float, term: Value | float) -> Value:
        """Multiply and add with one rounding, whatever it costs."""
        return self.intrinsic("fma", factor, term)

    def at_most(self, limit: Value | float) -> Value:
        """A NaN stays, here and in `at_least`."""
        limit = self.like(limit)
        return limit.compare("olt", self).select(limit, self)

    def at_least(self, limit: Value | float) -> Value:
        limit = self.like(limit)
        return limit.compare("ogt", self).select(limit, self)

    def index(self, last: Value | float) -> Value:
        """Turn these whole numbers into integers from 0 to `last`. A NaN becomes 0, so no address is ever wild."""
        inside = self.compare("ogt", 0.0).select(self, 0.0).at_most(last)
        return (inside + 2.0**52).bits() & (2**52 - 1)

    def any(self) -> Value:
        """Whether any lane of this mask is set."""
        packed = self.code.emit(f"i{self.width}", 0, f"bitcast {self} to i{self.width}")
        return packed.compare("ne", 0)

    def lane(self, p: int) -> Value:
        return self.code.emit(self.kind, 0, f"extractelement {self}, i32 {p}")

    def shuffle(self, other: Value, lanes: Sequence[int]) -> Value:
        """Pick these lanes of the two vectors laid end to end."""
        chosen = self.code.integers(lanes, "i32")
        return self.code.emit(self.kind, len(lanes), f"shufflevector {self}, {other}, {chosen}")

    def splat(self, width: int = LANES) -> Value:
        one = self.code.emit(self.kind, 1, f"insertelement <1 x {self.kind}> poison, {self}, i32 0")
        first_lane = f"<{width} x i32> zeroinitializer"
        return self.code.emit(self.kind, width, f"shufflevector {one}, {one.type} poison, {first_lane}")

    def _pointer(self) -> Value:
        return self.cast("inttoptr", "ptr")

    def load(self, kind: str = "double", width: int = LANES, fixed: bool = False) -> Value:
        """What is at this address. A load of what stays `fixed` while the routine runs may leave its loop."""
        target = Value(self.code, kind, width, "").type
        promise = ", !invariant.load !{}" * fixed
        return self.code.emit(kind, width, f"load {target}, {self._pointer()}, align 8{promise}")

    def word(self, index: Value | int, kind: str = "i64") -> Value:
        """Entry `index` of the fixed array of 8-byte scalars at this address."""
        return (self + index * 8).load(kind, 0, fixed=True)

    def gather(self, offsets: Value) -> Value:
        """Load, for each lane, the number that lies so many bytes after this address."""
        code = self.code
        n = offsets.width
        pointers = code.emit("ptr", n, f"getelementptr i8, {self._pointer()}, {offsets}")
        name = f"llvm.masked.gather.v{n}f64.v{n}p0"
        result = f"<{n} x double>"
        code.declared[name] = f"declare {result} @{name}({pointers.type}, i32, <{n} x i1>, {result})"
        every_lane = code.constant(1, "i1", n)
        return code.emit("double", n, f"call {result} @{name}({pointers}, i32 8, {every_lane}, {result} poison)")

    def store(self, value: Value) -> None:
        self.code.lines.append(f"store {value}, {self._pointer()}, align 8")

    def invoke(self, *arguments: Value | int) -> None:
        """Call the closure at this address; see `native.Closure`."""
        padded = [self, *map(self.like, (*arguments, 0, 0, 0, 0)[:4])]
        self.code.lines.append(f"call void {self.word(0)._pointer().name}({', '.join(map(str, padded))})")


class Code:
    """One function under construction. It takes its closure's address and four more integers."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.declared: dict[str, str] = {}
        self.closure, *self.arguments = (Value(self, "i64", 0, f"%a{i}") for i in range(5))
        self._block = "entry"
        self.scratch = self.emit("ptr", 0, f"alloca [{2 * LANES} x double], align 64").cast("ptrtoint", "i64")

    def __str__(self) -> str:
        routine = self._define("void @routine", [self.closure, *self.arguments], "void")
        return "\n".join([*self.declared.values(), routine])

    def _define(self, name: str, parameters: Sequence[Value], result: object) -> str:
        # Without this attribute LLVM keeps to half of the widest registers on some CPUs.
        head = f'define {name}({", ".join(map(str, parameters))}) nounwind "min-legal-vector-width"="512" {{'
        return "\n".join([head, "entry:", *self.lines, f"ret {result}", "}"])

    def shared(self, name: str, function: Callable[..., Value], *operands: Value) -> Value:
        """``function(*operands)``, as a call of code that is written and compiled only once."""
        kind = operands[0].kind
        width = operands[0].width
        head = f"{operands[0].type} @shared.{name}.{width}"
        if head not in self.declared:
            inner = Code()
            inner.declared = self.declared
            parameters = [Value(inner, kind, width, f"%p{i}") for i in range(len(operands))]
            self.declared[head] = inner._define(f"internal {head}", parameters, function(*parameters))
        return self.emit(kind, width, f"call {head}({', '.join(map(str, operands))})")

    def emit(self, kind: str, width: int, instruction: str) -> Value:
        value = Value(self, kind, width, f"%v{len(self.lines)}")
        self.lines.append(f"{value.name} = {instruction}")
        return value

    def constant(self, number: float, kind: str = "double", width: int = LANES) -> Value:
        text = f"0x{struct.pack('>d', number).hex()}" if kind == "double" else str(number)
        return Value(self, kind, width, f"splat ({kind} {text})" if width else text)

    def integers(self, numbers: Sequence[int], kind: str = "i64") -> Value:
        return Value(self, kind, len(numbers), f"<{', '.join(f'{kind} {n}' for n in numbers)}>")

    def when(
        self, condition: Value, body: Callable[[], Value | None], otherwise: Callable[[], Value | None] = lambda: None
    ) -> Any:
        """Run `body` if a seldom true `condition` holds, and `otherwise` if not. The result is that of either."""
        label = f"when{len(self.lines)}"
        sources = []
        weights = '!prof !{!"branch_weights", i32 1, i32 1000}'
        self.lines.append(f"br {condition}, label %{label}.yes, label %{label}.no, {weights}")
        for name, branch in (("yes", body), ("no", otherwise)):
            self._begin(f"{label}.{name}")
            if result := branch():
                sources.append(f"[{result.name}, %{self._block}]")
            self.lines.append(f"br label %{label}.end")
        self._begin(f"{label}.end")
        return result and self.emit(result.kind, result.width, f"phi {result.type} {', '.join(sources)}")

    def _begin(self, block: str) -> None:
        self.lines.append(f"{block}:")
        self._block = block

    def loop(
        self,
        start: Value | int,
        stop: Value | int,
        body: Callable[..., Sequence[Value] | None],
        carried: Sequence[Value] = (),
    ) -> list[Value]:
        """``for i in range(start, stop): carried = body(i, *carried)``, and return the last `carried`."""
        label = f"loop{len(self.lines)}"
        before = self._block
        initial = [self.closure.like(start), *carried]
        self.lines += [f"br label %{label}", f"{label}:"]
        position = len(self.lines)
        i, *current = variables = [self.emit(v.kind, v.width, "") for v in initial]
        more = i.compare("slt", stop)
        self.lines.append(f"br {more}, label %{label}.body, label %{label}.end")
        self._begin(f"{label}.body")
        updated = body(i, *current) or ()
        for k, (old, new) in enumerate(zip(initial, [i + 1, *updated], strict=True)):
            self.lines[position + k] += f"phi {old.type} [{old.name}, %{before}], [{new.name}, %{self._block}]"
        self.lines.append(f"br label %{label}")
        self._begin(f"{label}.end")
        return variables[1:]


def from_c_library(name: str, *operands: Value) -> Value:
    """A function of the C library, called lane by lane."""
    code = operands[0].code
    width = operands[0].width
    slots = [code.scratch + k * ROW for k in range(len(operands))]
    for slot, operand in zip(slots, operands):
        slot.store(operand)

    def call(p: Value) -> None:
        first, *others = ((slot + p * 8).load("double", 0) for slot in slots)
        (slots[0] + p * 8).store(first.call(name, *others))

    code.loop(0, width, call)
    return slots[0].load(width=width)


def unless(rare: Value, usual: Value, name: str, *operands: Value) -> Value:
    """`usual`, but the C library's answer in the `rare` lanes. So a lane's result is free of its neighbours'."""
    return rare.code.when(rare.any(), lambda: rare.select(from_c_library(name, *operands), usual), lambda: usual)
