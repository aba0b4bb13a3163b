"""Writes LLVM IR for arithmetic on vectors that hold one number per path.

The vectors are LLVM's portable ones: it splits them to fit whatever registers the CPU has.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass

LANES = 32
"""Paths in a block. It fixes which paths share a Philox output, so it is part of what a seed means."""

ROW = 8 * LANES
"""Bytes in a row: one float64 for each path of a block."""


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
        """`other` as an operand of this type."""
        return other if isinstance(other, Value) else self.code.constant(other, self.kind, self.width)

    def _binary(self, instruction: str, other: Value | float) -> Value:
        prefix = "f" if self.kind == "double" else ""
        return self.code.emit(self.kind, self.width, f"{prefix}{instruction} {self}, {self.like(other).name}")

    def __add__(self, other: Value | float) -> Value:
        return self._binary("add", other)

    def __sub__(self, other: Value | float) -> Value:
        return self._binary("sub", other)

    def __mul__(self, other: Value | float) -> Value:
        return self._binary("mul", other)

    def __truediv__(self, other: Value | float) -> Value:
        return self._binary("div", other)

    def __and__(self, other: Value | int) -> Value:
        return self._binary("and", other)

    def __or__(self, other: Value | int) -> Value:
        return self._binary("or", other)

    def __xor__(self, other: Value | int) -> Value:
        return self._binary("xor", other)

    def __lshift__(self, other: int) -> Value:
        return self._binary("shl", other)

    def __rshift__(self, other: int) -> Value:
        return self._binary("lshr", other)

    def __neg__(self) -> Value:
        return self.code.emit(self.kind, self.width, f"fneg {self}")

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
        return self.call(f"llvm.{name}.v{self.width}{element}", *others)

    def call(self, function: str, *others: Value | float) -> Value:
        arguments = [self, *map(self.like, others)]
        self.code.declared[function] = f"declare {self.type} @{function}({', '.join(a.type for a in arguments)})"
        return self.code.emit(self.kind, self.width, f"call {self.type} @{function}({', '.join(map(str, arguments))})")

    def muladd(self, factor: Value | float, term: Value | float) -> Value:
        return self.intrinsic("fmuladd", factor, term)

    def any(self) -> Value:
        """Whether any lane of this mask is set."""
        packed = self.code.emit(f"i{self.width}", 0, f"bitcast {self} to i{self.width}")
        return packed.compare("ne", 0)

    def first(self) -> Value:
        return self.code.emit(self.kind, 0, f"extractelement {self}, i32 0")

    def splat(self, width: int = LANES) -> Value:
        one = self.code.emit(self.kind, 1, f"insertelement <1 x {self.kind}> poison, {self}, i32 0")
        return self.code.emit(
            self.kind, width, f"shufflevector {one}, {one.type} poison, <{width} x i32> zeroinitializer"
        )

    def _pointer(self) -> Value:
        return self.cast("inttoptr", "ptr")

    def load(self, kind: str = "double", width: int = LANES) -> Value:
        """What is at this address."""
        return self.code.emit(kind, width, f"load {Value(self.code, kind, width, '').type}, {self._pointer()}, align 8")

    def word(self, index: Value | int, kind: str = "i64") -> Value:
        """Entry `index` of the array of 8-byte scalars at this address."""
        return (self + index * 8).load(kind, 0)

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
        signature = ", ".join(map(str, [self.closure, *self.arguments]))
        # Without this attribute LLVM keeps to half of the widest registers on some CPUs.
        head = f'define void @routine({signature}) nounwind "min-legal-vector-width"="512" {{'
        return "\n".join([*self.declared.values(), head, "entry:", *self.lines, "ret void", "}"])

    def emit(self, kind: str, width: int, instruction: str) -> Value:
        value = Value(self, kind, width, f"%v{len(self.lines)}")
        self.lines.append(f"{value.name} = {instruction}")
        return value

    def constant(self, number: float, kind: str = "double", width: int = LANES) -> Value:
        text = f"0x{struct.pack('>d', number).hex()}" if kind == "double" else str(number)
        return Value(self, kind, width, f"splat ({kind} {text})" if width else text)

    def when(self, condition: Value, body: Callable[[], object]) -> None:
        label = f"when{len(self.lines)}"
        self.lines += [f"br {condition}, label %{label}, label %{label}.end", f"{label}:"]
        self._block = label
        body()
        self.lines += [f"br label %{label}.end", f"{label}.end:"]
        self._block = f"{label}.end"

    def loop(
        self,
        start: Value | int,
        stop: Value | int,
        body: Callable[..., Sequence[Value] | None],
        carried: Sequence[Value] = (),
    ) -> list[Value]:
        """``for i in range(start, stop): carried = body(i, *carried)``, and return the last `carried`."""
        label, before = f"loop{len(self.lines)}", self._block
        initial = [self.closure.like(start), *carried]
        self.lines += [f"br label %{label}", f"{label}:"]
        position = len(self.lines)
        i, *current = variables = [self.emit(v.kind, v.width, "") for v in initial]
        more = i.compare("slt", stop)
        self.lines += [f"br {more}, label %{label}.body, label %{label}.end", f"{label}.body:"]
        self._block = f"{label}.body"
        updated = body(i, *current) or ()
        for k, (old, new) in enumerate(zip(initial, [i + 1, *updated], strict=True)):
            self.lines[position + k] += f"phi {old.type} [{old.name}, %{before}], [{new.name}, %{self._block}]"
        self.lines += [f"br label %{label}", f"{label}.end:"]
        self._block = f"{label}.end"
        return variables[1:]
