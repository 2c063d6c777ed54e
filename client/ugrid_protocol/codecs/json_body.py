"""JSON requests.

`json.loads` on a whole body would hold the GIL for seconds, make a Python object of every number, and follow
any nesting. This walks the few levels that a problem has, and hands `json` one short piece at a time.
"""

import array
import json
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from ..arrays import Array, ragged
from ..contacts import MOST_CONTACTS
from ..errors import InvalidProblem, printable
from ..grid import face_axis
from ..keys import MOST_PROBLEMS, MOST_SCHEDULE_POINTS, MOST_SCHEDULES, MOST_TERMINALS
from ..problem import KEYS, Problem, require_known
from ..sides import ARRAY_KEYS, NAMES
from .limits import Buffer, Limits, repeated
from .packed import pack, unpack

MEDIA_TYPE = "application/json"
_PIECE = 2**17
_CONDITION_BYTES = 400  # as Python objects
_SPACE = re.compile(rb"[ \t\r\n]{0,65536}")
_ATOM = re.compile(rb'"(?:[^"\\]|\\.){0,400}"|[-+.\w]{1,400}')
_NOT_FLAT = re.compile(rb'[\[{"]')
_SIDE = re.compile(r"sides(\.[^.]*)?")
_LABEL_FIRST = re.compile(rb'\{\s{0,400}(?!\s|"(dtype|shape|data)")')  # an object that is no packed array


def encode(problem: Problem) -> str:
    return json.dumps(problem.scalars() | {key: pack(value) for key, value in problem.arrays().items()})


def decode(body: Buffer, limits: Limits, batch: bool = False) -> dict[str, Any]:
    encoding = json.detect_encoding(bytes(body[:4]))
    if not encoding.startswith("utf-8"):
        limits.allocate("body", 3 * len(body))
        body = str(body, encoding, "replace").encode()
    if isinstance(body, memoryview):
        limits.allocate("body", len(body))
        body = bytes(body)
    scanner = _Scanner(body, limits, 3 if encoding == "utf-8-sig" else 0)
    keys = scanner.batch() if batch else scanner.problem(require_known)
    if scanner.peek():
        raise scanner.unexpected("the end of the body")
    return keys


class _Scanner:
    def __init__(self, text: bytes | bytearray, limits: Limits, at: int) -> None:
        self.text, self.limits, self.at = text, limits, at

    def unexpected(self, wanted: str, key: str = "body") -> InvalidProblem:
        line = self.text.count(b"\n", 0, self.at) + 1
        cause = f"is not valid JSON: expected {wanted} at line {line} (byte {self.at})"
        return InvalidProblem(key, cause, "Send one JSON object, without comments or trailing commas.")

    def peek(self) -> bytes:
        while (space := _SPACE.match(self.text, self.at)) and space.end() > self.at:
            self.at = space.end()
        return bytes(self.text[self.at : self.at + 1])

    def take(self, symbol: bytes) -> bool:
        found = self.peek() == symbol
        self.at += found
        return found

    def items(self, opening: bytes, closing: bytes) -> Iterator[None]:
        """Stops at each item of an array or object; the caller reads it."""
        if not self.take(opening):
            raise self.unexpected(f"'{opening.decode()}'")
        more = not self.take(closing)
        while more:
            yield
            more = self.take(b",")
            if not more and not self.take(closing):
                raise self.unexpected(f"',' or '{closing.decode()}'")

    def members(self) -> Iterator[str]:
        for _ in self.items(b"{", b"}"):
            if self.peek() != b'"':
                raise self.unexpected("a key in double quotes")
            name = self.atom("body")
            if not self.take(b":"):
                raise self.unexpected("':'")
            yield name

    def problem(self, check: Callable[[str], object] = len) -> dict[str, Any]:
        """`check` is called with each key before its value is read."""
        keys: dict[str, Any] = {}
        for key in self.members():
            check(key)
            if key in keys:
                raise repeated(printable(key))
            if len(keys) > len(KEYS) + len(ARRAY_KEYS):
                raise InvalidProblem("body", "has a problem with too many keys", "Leave out those that are unknown.")
            keys[key] = self.value(printable(key))
        return keys

    def batch(self) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        for key in self.members():
            if key in keys or key not in ("shared", "problems"):
                raise InvalidProblem(
                    printable(key), "is not a key of a batch, or is given twice", "Give problems, and perhaps shared."
                )
            each = (self.problem() for _ in self.items(b"[", b"]"))
            keys[key] = self.problem() if key == "shared" else list(islice(each, MOST_PROBLEMS + 1))
            if len(keys[key]) > MOST_PROBLEMS:
                raise InvalidProblem(key, "has too many entries", f"Send up to {MOST_PROBLEMS:,} at a time.")
        return keys

    def atom(self, key: str) -> Any:
        if self.peek() in (b"[", b"{"):
            raise _too_deep(key)
        match = _ATOM.match(self.text, self.at)
        try:
            value = json.loads(match.group().decode() if match else "")
        except ValueError:
            raise self.unexpected("a number, a short string, true, false or null", key) from None
        self.at += len(match.group()) if match else 0
        return value

    def value(self, key: str) -> Any:
        if self.peek() == b"{":
            return self.object(key)
        if key == "times":
            return self.numbers(key)
        if key == "contact_resistance" and self.peek() == b"[":
            return self.contacts(key)
        start, depth = self.at, 0
        while depth < 4 and self.take(b"["):
            depth += 1
        self.at = start
        if depth > 1 or (depth and key in ARRAY_KEYS):
            return self.nested(key, min(depth, 3))
        return self.short(key)

    def object(self, key: str) -> Any:
        if key in ("materials", "times") or (key == "capacity" and _LABEL_FIRST.match(self.text, self.at)):
            return self.mapping(key, 255, lambda _: self.atom(key))
        if key == "terminals" and _LABEL_FIRST.match(self.text, self.at):
            return self.mapping(key, 1, self.value)
        if key == "terminal_conditions":
            return self.mapping(key, MOST_TERMINALS, self.condition)
        if key == "schedule":
            return self.mapping(key, MOST_SCHEDULES, self.course)
        return self.mapping(key, len(NAMES), self.value) if _SIDE.fullmatch(key) else self.packed(key)

    def mapping(self, key: str, most: int, read: Callable[[str], Any]) -> dict[str, Any]:
        """`read` is called with each member's full name, for its value."""
        parts: dict[str, Any] = {}
        for name in self.members():
            if name in parts:
                raise repeated(f"{key}.{printable(name)}")
            if len(parts) > most:
                raise InvalidProblem(key, "has too many entries", "Remove those that are not needed.")
            parts[name] = read(f"{key}.{printable(name)}")
        return parts

    def course(self, key: str) -> Any:
        """One driver's part of the schedule."""
        return self.mapping(key, 2, self.numbers) if self.peek() == b"{" else self.numbers(key)

    def condition(self, key: str) -> Any:
        """One terminal's."""
        self.limits.allocate(key, _CONDITION_BYTES)
        return self.mapping(key, 2, self.atom) if self.peek() == b"{" else self.atom(key)

    def contacts(self, key: str) -> list[Any]:
        rows = list(islice((self.short(key) for _ in self.items(b"[", b"]")), MOST_CONTACTS + 1))
        if len(rows) > MOST_CONTACTS:
            raise InvalidProblem(key, "has too many entries", f"Give up to {MOST_CONTACTS:,}.")
        return rows

    def numbers(self, key: str) -> Any:
        """A flat list that may be long, or a single value."""
        if not self.take(b"["):
            return self.atom(key)
        self.row(key, None, values := array.array("d"), MOST_SCHEDULE_POINTS)
        return np.frombuffer(values, np.float64)

    def short(self, key: str) -> Any:
        """A single value, or a list of at most four."""
        if self.peek() != b"[":
            return self.atom(key)
        values = []
        for _ in self.items(b"[", b"]"):
            values.append(self.atom(key))
            if len(values) > 4:
                raise InvalidProblem(key, "is a flat list of over four values", "Give an array as a list of rows.")
        return values

    def packed(self, key: str) -> Array:
        parts: dict[str, Any] = {}
        for name in self.members():
            if name in parts or len(parts) == 3:
                raise InvalidProblem(key, f"has an extra '{printable(name)}'", "Give dtype, shape and data, once.")
            if name == "data" and self.take(b'"'):
                if (end := self.text.find(b'"', self.at)) < 0:
                    raise self.unexpected("a closing quote", key)
                parts[name], self.at = memoryview(self.text)[self.at : end], end + 1
            else:
                parts[name] = self.short(key)
        return unpack(key, parts, self.limits)

    def nested(self, key: str, depth: int) -> Array:
        """Lists of numbers, `depth` deep. The first list at each depth sets the length of the others."""
        values, shape = array.array("d"), [-1] * depth
        most = self.limits.max_voxels if depth == 3 else self.limits.max_nodes
        most *= 1 if face_axis(key, depth) is None else 2  # one more entry along an axis at most doubles an array

        def read(index: list[int]) -> None:
            if index and self.peek() != b"[":
                raise InvalidProblem(key, f"row {index[-1]} is not a list", "Give an array as a list of rows.")
            before, length = len(values), 0
            if len(index) == depth - 1:
                self.take(b"[")
                self.row(key, index, values, most)
                length = len(values) - before
            else:
                for length, _ in enumerate(self.items(b"[", b"]"), 1):
                    read([*index, length - 1])
            if shape[len(index)] not in (-1, length):
                raise ragged(key, index[-1], length, shape[len(index)])
            if not length:
                raise InvalidProblem(key, "holds an empty list", "No axis can be empty.")
            shape[len(index)] = length

        read([])
        return np.frombuffer(values, np.float64).reshape(shape)

    def row(self, key: str, index: list[int] | None, values: "array.array[float]", most: int) -> None:
        """Appends the numbers up to the closing bracket. null counts as NaN. A list that is no grid has no `index`."""
        start, closed = len(values), False
        while not closed:
            end = self.text.find(b"]", self.at, self.at + _PIECE)
            closed = end >= 0
            end = end if closed else self.text.rfind(b",", self.at, self.at + _PIECE)
            piece = self.text[self.at : end if end >= 0 else self.at + _PIECE]
            if odd := _NOT_FLAT.search(piece):
                where = [*(index or ()), len(values) - start + piece.count(b",", 0, odd.start())]
                if odd.group() == b'"':
                    raise InvalidProblem(key, f"holds text at {where}", "Write numbers without quotes.")
                if index is None:
                    raise InvalidProblem(key, f"is nested too deeply at {where}", "Give a flat list of numbers.")
                raise _too_deep(key, f" at {where}")
            try:
                numbers = json.loads(b"[" + piece.replace(b"null", b"NaN") + b"]")
                if end < 0 or (not numbers and (len(values) > start or not closed)):
                    raise ValueError("an unclosed row, or a stray comma")
                self.limits.allocate(key, 8 * len(numbers))
                values.fromlist(numbers)
            except InvalidProblem:
                raise
            except (ValueError, OverflowError) as error:
                self.at += max(getattr(error, "pos", 1) - 1, 0)
                raise self.unexpected(f"a number in row {index[-1] if index else 0}", key) from None
            if len(values) > most and index is None:
                raise InvalidProblem(key, f"has over {most:,} entries", "Give fewer.")
            if len(values) > most:
                raise InvalidProblem(key, f"has over {most:,} nodes", "Use a coarser grid.")
            self.at = end + 1


def _too_deep(key: str, where: str = "") -> InvalidProblem:
    return InvalidProblem(
        key, f"is nested too deeply{where}", "An array is a list of rows of numbers, or a list of such planes."
    )
