"""Bare views of row-major arrays, and a bare loop, with which a kernel compiles sooner.

A view is an address and a shape. It has `len`, indexing by non-negative integers, and slices
without a step along its first axis. Numba's own arrays also have strides, negative indices and
reference counts, and its `range` has steps, all of which take time to compile. A view keeps
nothing alive, so it should refer to an argument of the kernel.
"""

import operator
from typing import Any

from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

_intrinsic: Any = extending.intrinsic  # Its stubs expect the typing context in each call.


class View(types.Type):
    """Numba's type of a view."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"View({dtype}, {ndim})")

    def indexed(self, key: Any) -> Any:
        """Return the type of ``view[key]``."""
        if isinstance(key, types.SliceType):
            return None if key.has_step else self
        left = self.ndim - (len(key) if isinstance(key, types.BaseTuple) else 1)
        return View(self.dtype, left) if left else self.dtype


@register_model(View)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, view: View) -> None:
        sizes = [(f"size{axis}", types.intp) for axis in range(view.ndim)]
        super().__init__(manager, view, [("data", types.CPointer(view.dtype)), *sizes])


@type_callable(len)
def _type_len(context: Any) -> Any:
    return lambda view: types.intp if isinstance(view, View) else None


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    return lambda view, key: view.indexed(key) if isinstance(view, View) else None


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    return lambda view, key, value: types.none if isinstance(view, View) else None


@lower_builtin(len, View)
def _len(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], 1)


@lower_builtin(operator.getitem, View, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, sizes = _locate(context, builder, signature, arguments)
    if not sizes:
        return context.unpack_value(builder, signature.return_type, address)
    return cgutils.make_anonymous_struct(builder, [address, *sizes])


@lower_builtin(operator.setitem, View, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, _ = _locate(context, builder, signature, arguments)
    dtype = signature.args[0].dtype
    value = context.cast(builder, arguments[2], signature.args[2], dtype)
    context.pack_value(builder, dtype, value, address)
    return context.get_dummy_value()


def _locate(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, list[Any]]:
    """Return the address and the shape of ``view[key]``."""
    (view, key_type), key = signature.args[:2], arguments[1]
    data, *sizes = cgutils.unpack_tuple(builder, arguments[0], 1 + view.ndim)
    if isinstance(key_type, types.SliceType):
        offset, stop = cgutils.unpack_tuple(builder, key, 2)
        stop = builder.select(builder.icmp_signed("<", stop, sizes[0]), stop, sizes[0])
        keys, left = [], [builder.sub(stop, offset), *sizes[1:]]
    else:
        is_tuple = isinstance(key_type, types.BaseTuple)
        offset, *keys = cgutils.unpack_tuple(builder, key, len(key_type)) if is_tuple else [key]
        left = sizes[1 + len(keys) :]
    for size in sizes[1:]:
        offset = builder.mul(offset, size)
        offset = builder.add(offset, keys.pop(0)) if keys else offset
    return builder.gep(data, [offset], inbounds=True), left


@_intrinsic
def viewed(typing_context: Any, value: Any = None) -> Any:
    """Replace an array, or each array of a named tuple, by its view."""

    def view_type(old: Any) -> Any:
        if hasattr(old, "instance_class"):
            return types.BaseTuple.from_types([view_type(each) for each in old], old.instance_class)
        is_array = isinstance(old, types.Array) and old.layout == "C"
        return View(old.dtype, old.ndim) if is_array else old

    def convert(context: Any, builder: Any, old: Any, given: Any) -> Any:
        if hasattr(old, "instance_class"):
            fields = zip(old, cgutils.unpack_tuple(builder, given, len(old)), strict=True)
            converted = [convert(context, builder, *field) for field in fields]
            return context.make_tuple(builder, view_type(old), converted)
        if not isinstance(view_type(old), View):
            return given
        array = context.make_array(old)(context, builder, given)
        sizes = cgutils.unpack_tuple(builder, array.shape, old.ndim)
        return cgutils.make_anonymous_struct(builder, [array.data, *sizes])

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return convert(context, builder, value, arguments[0])

    return view_type(value)(value), generate


@_intrinsic
def view_at(typing_context: Any, address: Any = None, item: Any = None, shape: Any = None) -> Any:
    """View the memory at an address as items of the same type as `item`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = builder.inttoptr(arguments[0], arguments[1].type.as_pointer())
        sizes = cgutils.unpack_tuple(builder, arguments[2], len(shape))
        return cgutils.make_anonymous_struct(builder, [data, *sizes])

    return View(types.unliteral(item), len(shape))(address, item, shape), generate


@_intrinsic
def fetch_and_add(
    typing_context: Any, view: Any = None, key: Any = None, amount: Any = None
) -> Any:
    """Return ``view[key]`` and add `amount` to it, atomically."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, _ = _locate(context, builder, signature, arguments)
        return builder.atomic_rmw("add", address, arguments[2], "seq_cst")

    return types.int64(view, types.int64, types.int64), generate


class SpanIterator(types.SimpleIteratorType):
    """Numba's type of a `span`."""

    def __init__(self) -> None:
        super().__init__("SpanIterator", types.intp)


@register_model(SpanIterator)
class _SpanModel(models.StructModel):
    def __init__(self, manager: Any, span: SpanIterator) -> None:
        super().__init__(
            manager, span, [("next", types.CPointer(types.intp)), ("stop", types.intp)]
        )


def span(first: int, second: int | None = None) -> range:
    """Count as ``range(stop)`` or ``range(start, stop)`` does, in a for loop."""
    return range(first) if second is None else range(first, second)


@type_callable(span)
def _type_span(context: Any) -> Any:
    return lambda first, second=None: SpanIterator()


@lower_builtin(span, types.VarArg(types.Integer))
def _span(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    start, stop = [context.get_constant(types.intp, 0), *arguments][-2:]
    return cgutils.make_anonymous_struct(builder, [cgutils.alloca_once_value(builder, start), stop])


@lower_builtin("iternext", SpanIterator)
def _next(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    counter, stop = cgutils.unpack_tuple(builder, arguments[0], 2)
    value = builder.load(counter)
    builder.store(builder.add(value, value.type(1), flags=["nsw"]), counter)
    return cgutils.make_anonymous_struct(builder, [value, builder.icmp_signed("<", value, stop)])
