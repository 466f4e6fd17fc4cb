"""Loading a generated module in memory, so that what runs is what users export, and sending it to other processes."""

import functools
import hashlib
import io
import linecache
import pickle
import sys
import threading
from contextlib import ExitStack
from types import FunctionType, ModuleType, SimpleNamespace

#: A module on its way to another process: its text, or else its pickled contents.
PackedModule = str | bytes

_packing = threading.Lock()


@functools.lru_cache(maxsize=16)
def load_source(source: str) -> ModuleType:
    """The module with this text, which it keeps in `__source__`."""
    name = f"closuregen_{hashlib.sha256(source.encode()).hexdigest()[:12]}"
    filename = f"<{name}>"
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)  # for tracebacks
    module = ModuleType(name)
    module.__dict__["__source__"] = source
    exec(compile(source, filename, "exec"), module.__dict__)
    return module


def pack(module: object) -> PackedModule:
    """Serialise a module from memory. Its file is never read: that may have changed since the import, or be gone."""
    if source := getattr(module, "__source__", None):
        return str(source)
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: object) -> object:
            # `np.errstate` as a decorator cannot be pickled. The runtime sets the same state itself.
            if isinstance(value, FunctionType) and value.__globals__["__name__"].startswith("numpy."):
                inner = getattr(value, "__wrapped__", None)
                if getattr(inner, "__globals__", None) is vars(module):
                    return next, (iter([inner]),)
            return super().reducer_override(value)

    names = [name for name in dir(module) if not name.startswith("__")]
    contents, packed = SimpleNamespace(**{name: getattr(module, name) for name in names}), io.BytesIO()
    with _packing, ExitStack() as stack:
        name = getattr(module, "__name__", "")
        if sys.modules.get(name) is module and name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        Pickler(packed).dump(contents)
    return packed.getvalue()


@functools.lru_cache(maxsize=4)
def unpack(packed: PackedModule) -> ModuleType | SimpleNamespace:
    """The module that `pack` was given."""
    return load_source(packed) if isinstance(packed, str) else pickle.loads(packed)
