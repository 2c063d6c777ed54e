"""C-ordered arrays, as a kernel sees them. Indices are not checked, and a negative one does not wrap around."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

from .control import Variable, either, when
from .simd import evens, first, intrinsic, larger, odds, permuted, set_lanes, spread, suffix
from .values import FLOAT32, FLOAT64, INT32, INT64, LANES, Operand, Value, builder, convert, vector_of


@cache
def has_avx512() -> bool:
    """Without it, masked stores and wide shuffles are several times slower than plain loads and stores."""
    return "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


@dataclass(frozen=True, eq=False)
class Row:
    """`row[j]` is the vector of the 16 elements from j on."""

    start: Value
    length: Value | None = None  # known for an array that was passed to the kernel

    @property
    def size(self) -> Value:
        assert self.length is not None
        return self.length

    @property
    def address(self) -> Value:
        return Value(builder().ptrtoint(self.start.raw, INT64))

    @property
    def element(self) -> ir.Type:
        return self.start.type.pointee

    def _address(self, j: Operand, kind: ir.Type) -> ir.Value:
        return builder().bitcast(builder().gep(self.start.raw, [convert(j, INT64)]), kind.as_pointer())

    def since(self, j: Operand) -> "Row":
        return Row(Value(self._address(j, self.element)))

    def view(self, element: ir.Type) -> "Row":
        return Row(Value(self._address(0, element)))

    def at_address(self, address: Value) -> "Row":
        """Another array of this type."""
        return row_at(address, self.element)

    def item(self, j: Operand) -> Value:
        """One element. Integers come as 64 bits."""
        value = Value(builder().load(self._address(j, self.element)))
        return Value(convert(value, INT64)) if isinstance(self.element, ir.IntType) else value

    def set_item(self, j: Operand, value: Operand) -> None:
        builder().store(convert(value, self.element), self._address(j, self.element))

    def load(self, j: Operand, mask: Value | None = None) -> Value:
        """Lanes outside `mask` are 0, and unread."""
        kind = vector_of(self.element)
        if mask is None:
            return Value(builder().load(self._address(j, kind), align=1))
        name = f"llvm.masked.load.{suffix(kind)}.p0"
        return intrinsic(name, kind, self._address(j, kind), INT32(1), mask.raw, kind(None))

    def store(self, j: Operand, value: Operand, count: Value | None = None, mask: Value | None = None) -> None:
        """Touches only the first `count` lanes, or those of `mask`, which may also stand in the place of `count`.

        A mask is several times slower than a count on processors without AVX-512.
        """
        kind = vector_of(self.element)
        vector = convert(value, kind)
        if count is not None and isinstance(getattr(count, "type", None), ir.VectorType):
            mask = count
        elif count is not None and has_avx512():
            mask = first(count)
        if mask is not None:
            name = f"llvm.masked.store.{suffix(kind)}.p0"
            intrinsic(name, ir.VoidType(), vector, self._address(j, kind), INT32(1), mask.raw)
        elif count is None:
            builder().store(vector, self._address(j, kind), align=1)
        else:
            for whole in either(count >= LANES):
                if whole:
                    self.store(j, Value(vector))
                else:
                    self._store_in_pieces(j, Value(vector), larger(count, 0))

    def _store_in_pieces(self, j: Operand, value: Value, count: Value) -> None:
        spare = _on_stack(value)
        for size in (8, 4, 2, 1):
            with when((count & size) != 0):
                piece, done = ir.VectorType(self.element, size), count & (LANES - 2 * size)
                builder().store(builder().load(spare._address(done, piece), align=1), self._address(done + j, piece), 1)

    __getitem__, __setitem__ = load, store

    def _from_lanes(self, index_of: Callable[[int], Value]) -> Value:
        """One load for each lane. Where microcode guards it, as on many a Xeon, a gather instruction is slower."""
        found = vector_of(self.element)(None)
        for lane in range(LANES):
            entry = builder().load(self._address(index_of(lane), self.element))
            found = builder().insert_element(found, entry, INT32(lane))
        return Value(found)

    def gather(self, indices: Value) -> Value:
        """The elements at a vector of indices."""
        return self._from_lanes(lambda lane: Value(builder().extract_element(indices.raw, INT32(lane))))

    def listed(self, indices: "Row") -> Value:
        """The elements at the first 16 of a row of indices."""
        return self._from_lanes(indices.item)

    def look_up(self, indices: Value, element: ir.Type = FLOAT64) -> Value:
        """As `gather`, among the first 16 float64 elements. If those fit in two registers, it is a few shuffles."""
        if not has_avx512():
            return spread(self.gather(indices), element)
        if element == FLOAT32:
            return permuted(spread(self[0], FLOAT32), indices)
        words = self.view(INT32)
        low, high = (permuted(pick(words[0], words[LANES]), indices).raw for pick in (evens, odds))
        order = ir.VectorType(INT32, 2 * LANES)([k // 2 + LANES * (k % 2) for k in range(2 * LANES)])
        return Value(builder().bitcast(builder().shuffle_vector(low, high, order), vector_of(self.element)))

    def store_packed(self, j: Value, value: Value, mask: Value) -> None:
        """Writes the lanes of `mask` side by side, from element j on."""
        if has_avx512():
            name = f"llvm.masked.compressstore.{suffix(value.type)}"
            intrinsic(name, ir.VoidType(), value.raw, self._address(j, self.element), mask.raw)
            return
        lanes, place = _on_stack(value), Variable(j)
        for lane in set_lanes(mask):
            self.set_item(place.get(), lanes.item(lane))
            place.add(1)

    def load_packed(self, j: Value, mask: Value) -> Value:
        """The inverse of `store_packed`. The other lanes are 0."""
        kind = vector_of(self.element)
        if has_avx512():
            name = f"llvm.masked.expandload.{suffix(kind)}"
            return intrinsic(name, kind, self._address(j, self.element), mask.raw, kind(None))
        lanes, place = _on_stack(spread(0, self.element)), Variable(j)
        for lane in set_lanes(mask):
            lanes.set_item(lane, self.item(place.get()))
            place.add(1)
        return lanes[0]

    def atomic(self, operation: str, j: Operand, value: Operand) -> Value:
        """Changes an integer in one step, with "add" or "xchg". Returns what it was."""
        return Value(builder().atomic_rmw(operation, self._address(j, INT64), convert(value, INT64), "seq_cst"))

    def replace(self, j: Operand, old: Value, new: Value) -> Value:
        """Whether the integer was still `old`, and so is now `new`."""
        outcome = builder().cmpxchg(self._address(j, INT64), old.raw, new.raw, "seq_cst")
        return Value(builder().extract_value(outcome, 1))

    def watch(self, j: Operand) -> Value:
        """An integer that other threads change."""
        return Value(builder().load_atomic(self._address(j, INT64), "acquire", 8))

    def clear(self, count: Operand) -> None:
        """Zeros the first `count` elements."""
        cgutils.memset(builder(), self.start.raw, (self.since(count).address - self.address).raw, 0)

    def copy(self, source: "Row", count: Value) -> None:
        cgutils.raw_memcpy(
            builder(), self.start.raw, source.start.raw, (self.since(count).address - self.address).raw, 1
        )

    def prefetch(self, j: Operand) -> None:
        """Starts to fetch an element into the second-level cache. Its address need not be valid."""
        intrinsic("llvm.prefetch.p0", ir.VoidType(), self._address(j, ir.IntType(8)), INT32(0), INT32(2), INT32(1))


def _on_stack(vector: Value) -> Row:
    builder().store(vector.raw, place := cgutils.alloca_once(builder(), vector.type))
    return Row(Value(place)).view(vector.type.element)


def row_at(address: Value, element: ir.Type) -> Row:
    return Row(Value(builder().inttoptr(address.raw, element.as_pointer())))


@dataclass(frozen=True, eq=False)
class Matrix:
    flat: Row
    rows: Value
    columns: Value

    @property
    def element(self) -> ir.Type:
        return self.flat.element

    def __getitem__(self, i: Operand) -> Row:
        return self.flat.since(self.columns * i)
