"""Writing loops of arithmetic in LLVM's language with Python's operators, on top of llvmlite's builder."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

from llvmlite import ir

DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)
DOUBLES, INTEGERS = DOUBLE.as_pointer(), INTEGER.as_pointer()


def _operator(on_doubles: str, on_integers: str) -> Callable[["Value", "Value | float"], "Value"]:
    def apply(self: "Value", other: "Value | float") -> "Value":
        if isinstance(self.raw.type, ir.PointerType):
            return self.of(self.builder.gep(self.raw, [_raw(other, INTEGER)]))
        instruction = getattr(self.builder, on_doubles if self.raw.type == DOUBLE else on_integers)
        return self.of(instruction(self.raw, _raw(other, self.raw.type)))

    return apply


def _raw(value: "Value | float", kind: ir.Type) -> ir.Value:
    return value.raw if isinstance(value, Value) else kind(value)


@dataclass(frozen=True, eq=False)
class Value:
    """A double, an integer or a pointer. An operation on it writes an instruction, and gives the result."""

    builder: ir.IRBuilder
    raw: ir.Value

    __add__ = __radd__ = _operator("fadd", "add")
    __sub__ = _operator("fsub", "sub")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __truediv__ = _operator("fdiv", "sdiv")

    def of(self, raw: ir.Value) -> "Value":
        return Value(self.builder, raw)

    def __lt__(self, other: "Value | float") -> "Value":
        """It is false for NaN."""
        compare = self.builder.fcmp_ordered if self.raw.type == DOUBLE else self.builder.icmp_signed
        return self.of(compare("<", self.raw, _raw(other, self.raw.type)))

    def __gt__(self, other: "Value | float") -> "Value":
        return self.of(_raw(other, self.raw.type)) < self

    def __abs__(self) -> "Value":
        return self._call("llvm.fabs.f64", self.raw)

    def __pow__(self, power: float) -> "Value":
        return self._call("pow", self.raw, DOUBLE(power))

    def __getitem__(self, index: "Value | int") -> "Value":
        return self.of(self.builder.load((self + index).raw))

    def __setitem__(self, index: "Value | int", value: "Value | float") -> None:
        self.builder.store(_raw(value, self.raw.type.pointee), (self + index).raw)

    def __call__(self, *arguments: "Value") -> "Value":
        return self.of(self.builder.call(self.raw, [each.raw for each in arguments]))

    def field(self, index: int) -> "Value":
        """A field of the structure that this points to."""
        return self.of(self.builder.load(self.builder.gep(self.raw, [ir.IntType(32)(each) for each in (0, index)])))

    def choose(self, if_true: "Value", if_false: "Value | float") -> "Value":
        """One of two values, by this comparison."""
        return self.of(self.builder.select(self.raw, if_true.raw, _raw(if_false, if_true.raw.type)))

    def at_least(self, other: "Value | float") -> "Value":
        """The greater of the two; `other` if this is NaN."""
        return (self > other).choose(self, other)

    def at_most(self, other: "Value | float") -> "Value":
        return (self < other).choose(self, other)

    def _call(self, name: str, *arguments: ir.Value) -> "Value":
        module, signature = self.builder.module, ir.FunctionType(DOUBLE, [DOUBLE] * len(arguments))
        return self.of(self.builder.call(module.globals.get(name) or ir.Function(module, signature, name), arguments))


class FunctionWriter:
    """A function that is being written. It returns an integer."""

    def __init__(self, module: ir.Module, name: str, *kinds: ir.Type) -> None:
        self.raw = ir.Function(module, ir.FunctionType(INTEGER, kinds), name)
        self._builder = ir.IRBuilder(self.raw.append_basic_block())
        self.arguments = [Value(self._builder, each) for each in self.raw.args]

    def variable(self, kind: ir.Type) -> Value:
        """Room for one value, at the index 0. Ask for it outside all loops."""
        return Value(self._builder, self._builder.alloca(kind))

    def call(self, other: "FunctionWriter", *arguments: Value) -> Value:
        return Value(self._builder, other.raw)(*arguments)

    def unless(self, condition: Value) -> AbstractContextManager[object]:
        """Run a block only if a comparison fails."""
        return self._builder.if_then(self._builder.not_(condition.raw))

    @contextmanager
    def each(self, count: Value) -> Iterator[Value]:
        """Run a block for each index from 0 up to the count."""
        builder, before = self._builder, self._builder.block
        test, body, end = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        index = Value(builder, builder.phi(INTEGER))
        index.raw.add_incoming(INTEGER(0), before)
        builder.cbranch((index < count).raw, body, end)
        builder.position_at_end(body)
        yield index
        index.raw.add_incoming((index + 1).raw, builder.block)
        builder.branch(test)
        builder.position_at_end(end)

    def give(self, result: Value | int = 0) -> None:
        """Return."""
        self._builder.ret(_raw(result, INTEGER))
