"""Random changes that keep most of a file's structure, so that a case gets past the first check."""

import codecs
import copy
import gzip
import json
import math
import re
import struct
from collections.abc import Callable, Iterator, Sequence
from random import Random
from typing import Any

LONGEST = 20_000  # bytes; larger cases cost time and reach nothing new
TOKEN = re.compile(rb"[A-Za-z_]+|\d+\.?\d*(?:[eE][-+]?\d+)?|[ \t]+|.", re.DOTALL)
NUMBER = re.compile(rb"-?\d+\.?\d*(?:[eE][-+]?\d+)?")
INTEGERS = (0, 1, -1, 2, 3, 7, 100, 255, 2**15, 2**16, 2**31 - 1, 2**31, -(2**31), 2**32, 2**63 - 1, -(2**63))
REALS = (0.0, -0.0, 0.5, -1.5, 1e-320, 1e-30, 1e20, -1e20, 1e30, 1e308, -1e308, math.inf, -math.inf, math.nan)
SPELLINGS = [
    *map(str, (*INTEGERS, *REALS, 2**64, 10**12)),
    *("1e999", "1e-999", "1D3", "1.0-8", "1e", ".", "-", "+1", "1,5", "1_0", "0x10", "00", "Infinity"),
    *("9" * 400, "9" * 5000, "\N{SUPERSCRIPT TWO}", "\N{ARABIC-INDIC DIGIT THREE}", "\N{MINUS SIGN}1"),
]
MARKS = [
    *(bytes([byte]) for byte in b"\0\t\n\r\x0c\x1a\x1b\x1f\x7f\x85\xa0\xe9\xff \"'\\*$#=,;:.-+()[]{}^_"),
    *(mark.encode() for mark in "\xa0\xdf\xe9\u0130\u2003\u2028\ufeff\U0001d465"),
    *(b"\r\n", b'"\\ud800"', b"        "),
]
SAVED_AS: list[Callable[[bytes], bytes]] = [
    lambda data: data.replace(b"\n", b"\r\n"),
    lambda data: data.replace(b"\n", b"\r"),
    lambda data: re.sub(rb" +", b"\t", data),
    lambda data: re.sub(rb" +", b" ", data),
    lambda data: data.replace(b",", b";").replace(b".", b","),
    lambda data: codecs.BOM_UTF8 + data,
    lambda data: data.decode("latin-1").encode("utf-16"),
    lambda data: gzip.compress(data, mtime=0),
    bytes.upper,
    bytes.lower,
]
VALUES = (None, True, False, "", "x", "\ud800", "a\nb", [], {}, [[]], [None], 10**400, *INTEGERS, *REALS)


class Mutator:
    """`form` is text, binary or json. `words` are those of the format that the seeds may lack."""

    def __init__(self, rng: Random, form: str, words: Sequence[str]) -> None:
        self._rng, self._words = rng, [word.encode() for word in words] or MARKS
        self._for_text = [self._lines, self._tokens, self._tokens, self._numbers, self._names]
        own = {"text": [], "binary": [self._packed, self._bytes] * 5, "json": [self._values] * 12}[form]
        self._changes = [*self._for_text, *self._for_text, *own, self._bytes]

    def mutated(self, data: bytes, other: bytes) -> bytes:
        """`other` is a second case, from which pieces are taken."""
        for _ in range(self._rng.choice([1, 1, 1, 1, 2, 2, 3, 6])):
            data = self._rng.choice(self._changes)(data or b"\n", other or b"\n")[:LONGEST]
        return self._rng.choice(SAVED_AS)(data) if self._rng.random() < 0.02 else data

    def _edited(self, items: list[Any], others: Sequence[Any]) -> list[Any]:
        """Delete, repeat, move, replace or insert a short run."""
        rng = self._rng
        at, length = rng.randrange(len(items) or 1), rng.choice([1, 1, 1, 1, 2, 3, 8])
        first = rng.randrange(len(others))
        run, foreign = items[at : at + length], list(others[first : first + length])
        way = rng.randrange(5)
        items[at : at + length] = [[], [], run * rng.choice([2, 2, 3, 30, 300]), foreign, foreign + run][way]
        if way == 0:
            to = rng.randint(0, len(items))
            items[to:to] = run
        return items

    def _lines(self, data: bytes, other: bytes) -> bytes:
        return b"".join(self._edited(data.splitlines(True), self._rng.choice([data, other]).splitlines(True)))

    def _tokens(self, data: bytes, other: bytes) -> bytes:
        rng, tokens = self._rng, TOKEN.findall(data)
        if rng.random() < 0.3:
            return b"".join(self._edited(tokens, TOKEN.findall(other)))
        at = rng.randrange(len(tokens))
        tokens[at : at + rng.randrange(2)] = [rng.choice(rng.choice([self._words, self._words, MARKS]))]
        return b"".join(tokens)

    def _names(self, data: bytes, other: bytes) -> bytes:
        """One word for another, in one place or in all."""
        rng, words = self._rng, re.findall(rb"[A-Za-z]\w*", data) or [b"\n"]
        old, new = rng.choice(words), rng.choice(rng.choice([words, words, self._words]))
        new += rng.choice(MARKS) if rng.random() < 0.2 else b""
        pattern = re.compile(rb"\b%s\b" % old)
        if rng.random() < 0.3:
            return pattern.sub(lambda _: new, data)
        return self._replaced(data, pattern, lambda _: new)

    def _numbers(self, data: bytes, other: bytes) -> bytes:
        rng = self._rng

        def another(old: bytes) -> bytes:
            near = int(old) + rng.choice([-2, -1, 1, 2]) if old.isdigit() and len(old) < 20 else 0
            text = rng.choice([str(near), str(rng.randrange(90)), *rng.sample(SPELLINGS, 2)]).encode()
            return text.rjust(len(old)) if rng.random() < 0.2 else text

        return self._replaced(data, NUMBER, another)

    def _replaced(self, data: bytes, pattern: re.Pattern[bytes], new: Callable[[bytes], bytes]) -> bytes:
        if not (matches := list(pattern.finditer(data))):
            return data
        match = self._rng.choice(matches)
        return data[: match.start()] + new(match.group()) + data[match.end() :]

    def _bytes(self, data: bytes, other: bytes) -> bytes:
        rng = self._rng
        if rng.random() < 0.15:
            return data[: rng.randrange(len(data))]
        return bytes(self._edited(list(data), rng.choice([other, rng.randbytes(8)])))

    def _packed(self, data: bytes, other: bytes) -> bytes:
        """Overwrite a binary number, which most often follows the letter of a record."""
        rng = self._rng
        code = rng.choice("<>") + rng.choice("hiiiqd")
        half = 2 ** (8 * struct.calcsize(code) - 1)
        whole = (rng.choice([rng.randrange(8), rng.randrange(90), rng.choice(INTEGERS)]) + half) % (2 * half)
        packed = struct.pack(code, rng.choice(REALS) if code[1] == "d" else whole - half)
        letters = [match.end() for match in re.finditer(rb"[A-Za-z0-5]", data) if match.end() > data.find(0)]
        at = rng.choice(letters or [0]) + rng.choice([0, 0, 0, 4, 8])
        return data[:at] + packed + data[at + len(packed) :]

    def _values(self, data: bytes, other: bytes) -> bytes:
        """Change one value of a JSON document."""
        try:
            box = [json.loads(data)]
            self._change_value(*self._rng.choice(list(_places(box))), list(_places([json.loads(other)])))
            return json.dumps(box[0] if box else None, indent=self._rng.choice([None, None, 1])).encode()
        except (ValueError, RecursionError):
            return self._tokens(data, other)

    def _change_value(self, owner: Any, key: Any, others: list[tuple[Any, Any]]) -> None:
        rng, value = self._rng, owner[key]
        its_owner, its_key = rng.choice([place for place in others if place[1] == key] or others)
        foreign, way = copy.deepcopy(its_owner[its_key]), rng.randrange(8)
        if way == 0:
            del owner[key]
        elif way == 1:
            owner[key] = rng.choice([*VALUES, [value], [value, value]])
        elif way == 2:
            owner[key] = foreign
        elif isinstance(value, str):
            text = rng.choice(self._for_text[1:])(_encoded(value), _encoded(foreign))
            owner[key] = (rng.choice(self._words) if way == 3 else text).decode(errors="replace")
        elif isinstance(value, list):
            self._edited(value, foreign if isinstance(foreign, list) and foreign else VALUES)
        elif isinstance(value, dict):
            its_owner, its_key = rng.choice(others)
            name = its_key if way > 4 else rng.choice(self._words).decode(errors="replace")
            value[str(name)] = copy.deepcopy(its_owner[its_key])
        else:
            owner[key] = rng.choice([rng.randrange(-1, 9), rng.choice(INTEGERS), rng.choice(REALS)])


def _encoded(value: object) -> bytes:
    return str(value).encode(errors="replace") or b" "


def _places(owner: Any) -> Iterator[tuple[Any, Any]]:
    """Each list or object with each of its keys."""
    for key in owner if isinstance(owner, dict) else range(len(owner)):
        yield owner, key
        if isinstance(owner[key], dict | list):
            yield from _places(owner[key])
