"""A compiled kernel as a built-in function of Python, which a solver's loop calls at a fifth of the cost of ctypes.

It uses only Python's stable ABI.
"""

import ctypes
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

#: What `SOURCE` needs of Python.
PYTHON_FUNCTIONS = ("PyFloat_AsDouble", "PyObject_GetBuffer", "PyBuffer_Release", "Py_IncRef", "PyErr_BadArgument")

# `callback(t, z)` is bound to its result, the first n numbers of a workspace. The workspace goes on with the scale of
# each variable, the origin of time, the number of parameters, and then the kernel's argument: t, p and y.
SOURCE = """
declare double @PyFloat_AsDouble(i8*)
declare i32 @PyObject_GetBuffer(i8*, %Buffer*, i32)
declare void @PyBuffer_Release(%Buffer*)
declare void @Py_IncRef(i8*)
declare i32 @PyErr_BadArgument()
%Buffer = type {double*, i8*, i64, [10 x i64]}

define i8* @callback(i8* %self, i8** %arguments, i64 %count) {
start:
  %own = alloca %Buffer
  %other = alloca %Buffer
  %has.two = icmp eq i64 %count, 2
  br i1 %has.two, label %borrow, label %refuse
borrow:
  %second = getelementptr i8*, i8** %arguments, i64 1
  %state = load i8*, i8** %second
  %status = call i32 @PyObject_GetBuffer(i8* %state, %Buffer* %other, i32 0)
  %is.contiguous = icmp eq i32 %status, 0
  br i1 %is.contiguous, label %measure, label %fail
measure:
  call i32 @PyObject_GetBuffer(i8* %self, %Buffer* %own, i32 0)
  %own.view = load %Buffer, %Buffer* %own
  %other.view = load %Buffer, %Buffer* %other
  call void @PyBuffer_Release(%Buffer* %own)
  call void @PyBuffer_Release(%Buffer* %other)
  %result = extractvalue %Buffer %own.view, 0
  %z = extractvalue %Buffer %other.view, 0
  %bytes = extractvalue %Buffer %own.view, 2
  %other.bytes = extractvalue %Buffer %other.view, 2
  %fits = icmp eq i64 %bytes, %other.bytes
  br i1 %fits, label %prepare, label %refuse
prepare:
  %n = lshr i64 %bytes, 3
  %scale = getelementptr double, double* %result, i64 %n
  %origin.at = getelementptr double, double* %scale, i64 %n
  %parameters.at = getelementptr double, double* %origin.at, i64 1
  %given = getelementptr double, double* %origin.at, i64 2
  %p = getelementptr double, double* %origin.at, i64 3
  %parameters = load double, double* %parameters.at
  %skip = fptosi double %parameters to i64
  %y = getelementptr double, double* %p, i64 %skip
  %time = load i8*, i8** %arguments
  %elapsed = call double @PyFloat_AsDouble(i8* %time)
  %origin = load double, double* %origin.at
  %t = fadd double %origin, %elapsed
  store double %t, double* %given
  call void @scale.fmul(i64 %n, double* %z, double* %scale, double* %y)
  call void @kernel(i64 1, double* %given, double* %result)
  call void @scale.fdiv(i64 %n, double* %result, double* %scale, double* %result)
  call void @Py_IncRef(i8* %self)
  ret i8* %self
refuse:
  call i32 @PyErr_BadArgument()
  br label %fail
fail:
  ret i8* null
}
""" + "".join(
    f"""
define private void @scale.{operation}(i64 %n, double* %from, double* %by, double* %to) {{
start:
  br label %loop
loop:
  %i = phi i64 [0, %start], [%next, %loop]
  %a.at = getelementptr double, double* %from, i64 %i
  %b.at = getelementptr double, double* %by, i64 %i
  %c.at = getelementptr double, double* %to, i64 %i
  %a = load double, double* %a.at
  %b = load double, double* %b.at
  %c = {operation} double %a, %b
  store double %c, double* %c.at
  %next = add i64 %i, 1
  %goes.on = icmp slt i64 %next, %n
  br i1 %goes.on, label %loop, label %end
end:
  ret void
}}
"""
    for operation in ("fmul", "fdiv")
)

_FASTCALL = 0x80


class Callback(ctypes.Structure):
    """Python's `PyMethodDef` for the compiled `callback` at an address."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )

    def __init__(self, address: int, engine: object) -> None:
        super().__init__(b"flow", address, _FASTCALL, None)
        self.engine = engine  # which owns the code

    def bound(self, p: NDArray[np.float64], scale: NDArray[np.float64], origin: float) -> Callable[..., NDArray]:
        """The function of the time since `origin` and of one state in units of `scale`, which must be contiguous.

        Each call overwrites the result of the one before.
        """
        workspace = np.concatenate([scale, scale, [origin, len(p), 0.0], p, scale])
        # The last argument becomes the function's `__module__`, and so keeps this record alive.
        return _new_function(ctypes.addressof(self), workspace[: len(scale)], self)


_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.py_object)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)
