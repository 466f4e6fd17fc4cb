"""Dataclasses that compiled code takes by reference, through Numba's extension interface.

Numba passes a tuple of arrays by value, seven words for each, and the time to compile grows with those words times
their uses. A `Struct` is one pointer, to a block with the address and shape of each array. An array of one dimension
is read as a `Vector`, which has only a length and entries, and takes no negative index.

A field that is None has its own type. Numba then drops the code behind `if field is None` in a function that takes the
field as an argument, and so a model pays only for the features that it uses, in compiling and in running.
"""

import functools
import hashlib
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate
from numpy.typing import NDArray

Records = NDArray[np.void]

_WORD = ir.IntType(64)


def record_of(**names: str) -> np.dtype:
    """The type of a record. Each keyword is one of NumPy's types, and its value names the fields of that type."""
    return np.dtype([(name, kind) for kind, words in names.items() for name in words.split()], align=True)


class StructType(types.Type):
    """Numba's type of a `Struct`. `members` has the type of each field, and the first of its words."""

    def __init__(self, name: str, members: dict[str, tuple[types.Type, int]]) -> None:
        self.members = members
        super().__init__(f"{name}_{hashlib.sha256(repr(members).encode()).hexdigest()[:12]}")


class Vector(types.Type):
    """Numba's type of a field with one dimension. It points to the address of the entries, and their number."""

    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


class Layout(NamedTuple):
    """A `Struct` as compiled code sees it."""

    type: StructType
    words: NDArray[np.int64]
    address: int


@dataclass(frozen=True, eq=False)
class Struct:
    """Its fields are contiguous arrays, integers, floats, other structs or None. Only the arrays' contents change."""

    if TYPE_CHECKING:

        @property
        def layout(self) -> Layout:
            """It is made once, with the struct, and so its words last as long as any call that was given them."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "layout", self._laid_out())

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """A copy has arrays of its own, and so must be laid out anew."""
        return type(self), tuple(getattr(self, name) for name in self.__dataclass_fields__)

    def _laid_out(self) -> Layout:
        """The words of all fields in order, those of inner structs included."""
        forms, words = list[Any](), list[int]()
        for name in self.__dataclass_fields__:
            value, first = getattr(self, name), len(words)
            if isinstance(value, np.ndarray):
                assert value.flags.c_contiguous
                form: Any = value.dtype, value.ndim
                words += value.ctypes.data, *value.shape
            elif isinstance(value, Struct):
                form = value.layout.type
                words += value.layout.words.tolist()
            else:
                form = types.none if value is None else types.float64 if isinstance(value, float) else types.int64
                words.append(int(np.float64(value).view(np.int64) if isinstance(value, float) else value or 0))
            forms.append((name, form, first))
        block = np.array(words, np.int64)
        return Layout(_struct_type(type(self).__name__, tuple(forms)), block, block.ctypes.data)


@functools.cache
def _struct_type(name: str, forms: tuple[tuple[str, Any, int], ...]) -> StructType:
    """The form of a field is its type or, as that is slow to make for an array, its dtype and dimensions."""

    def typed(form: Any) -> types.Type:
        if not isinstance(form, tuple):
            return form
        return (
            Vector(numba.from_dtype(form[0])) if form[1] == 1 else types.Array(numba.from_dtype(form[0]), form[1], "C")
        )

    return StructType(name, {field: (typed(form), first) for field, form, first in forms})


extending.register_model(StructType)(extending.models.OpaqueModel)
extending.register_model(Vector)(extending.models.OpaqueModel)
extending.typeof_impl.register(Struct)(lambda value, _: value.layout.type)


@extending.unbox(StructType)
def _unbox(_kind: StructType, value: Any, unboxing: Any) -> Any:
    layout = unboxing.pyapi.object_getattr_string(value, "layout")
    address = unboxing.pyapi.object_getattr_string(layout, "address")
    pointer = unboxing.pyapi.long_as_voidptr(address)
    unboxing.pyapi.decref(address)
    unboxing.pyapi.decref(layout)
    return extending.NativeValue(pointer)


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> types.Type | None:
        return struct.members[name][0] if name in struct.members else None


def _word(builder: Any, pointer: Any, number: int) -> Any:
    loaded = builder.load(builder.gep(builder.bitcast(pointer, _WORD.as_pointer()), [_WORD(number)]))
    loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it need be read only once
    return loaded


@extending.lower_getattr_generic(StructType)
def _field(context: Any, builder: Any, struct: StructType, pointer: Any, name: str) -> Any:
    kind, first = struct.members[name]
    if kind == types.none:
        return context.get_dummy_value()
    if isinstance(kind, StructType | Vector):
        return builder.gep(pointer, [_WORD(8 * first)])
    if not isinstance(kind, types.Array):
        return builder.bitcast(_word(builder, pointer, first), context.get_value_type(kind))
    address, *shape = (_word(builder, pointer, first + number) for number in range(1 + kind.ndim))
    array, itemsize = (
        context.make_array(kind)(context, builder),
        context.get_abi_sizeof(context.get_data_type(kind.dtype)),
    )
    strides = [_WORD(itemsize)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None)
    return array._getvalue()


def entry_address(context: Any, builder: Any, kinds: Sequence[types.Type], arguments: Sequence[Any]) -> Any:
    """In generated code: a pointer to an entry of a vector, given the vector and the index."""
    data = builder.inttoptr(_word(builder, arguments[0], 0), context.get_data_type(kinds[0].dtype).as_pointer())
    return builder.gep(data, [context.cast(builder, arguments[1], kinds[1], types.intp)])


def _if_vector(result: Callable[[Vector], types.Type]) -> Callable[..., Any]:
    return lambda _: lambda vector, _index=None, _value=None: result(vector) if isinstance(vector, Vector) else None


extending.type_callable(len)(_if_vector(lambda _: types.intp))
extending.type_callable(operator.getitem)(_if_vector(lambda vector: vector.dtype))
extending.type_callable(operator.setitem)(_if_vector(lambda _: types.none))


@extending.lower_builtin(len, Vector)
def _length(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    return _word(builder, arguments[0], 1)


@extending.lower_builtin(operator.getitem, Vector, types.Integer)
def _get(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.unpack_value(
        builder, signature.return_type, entry_address(context, builder, signature.args, arguments)
    )


@extending.lower_builtin(operator.setitem, Vector, types.Integer, types.Any)
def _set(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    dtype = signature.args[0].dtype
    value = context.cast(builder, arguments[2], signature.args[2], dtype)
    context.pack_value(builder, dtype, value, entry_address(context, builder, signature.args, arguments))
    return context.get_dummy_value()
