"""How an option is declared: its default, the text it accepts, and what it means."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

SWITCH_WORDS = {"yes": True, "true": True, "on": True, "1": True}
SWITCH_WORDS |= {"no": False, "false": False, "off": False, "0": False}
ENDLESS = 2**53  # a count that is never reached; a larger one means the same, and would not fit into C
SMALLEST_SIZE, LARGEST_SIZE = 1e-30, 1e30  # of what a method starts from, and so squares and divides by


class Kind(NamedTuple):
    accepts: str
    parse: Callable[[str], object]  # gives None, or raises ValueError, for text it does not accept
    is_place: bool = False  # a path or an address: it keeps its case, and a model may not set it


class Declaration(NamedTuple):
    default: object  # None leaves the value to the method, and shows as "auto"
    kind: Kind
    meaning: str
    methods: tuple[str, ...]  # that obey it


def option(default: object, kind: Kind, meaning: str, methods: tuple[str, ...] = ()) -> Any:
    """In a group of options, `name: type = option(...)`. An instance of `Options` holds the value there.

    Without `methods`, the group's `METHODS` obey it.
    """
    return Declaration(default, kind, meaning, methods)


def fortran_number(text: str) -> float:
    """Fortran writes 1d-6 and 1.0-6 too."""
    return float(re.sub(r"(?<=[\d.])(d|(?=[-+]\d+$))", "e", text))


def number(accepts: str, allowed: Callable[[float], bool]) -> Kind:
    def parse(text: str) -> float | None:
        value = fortran_number(text)
        return value if allowed(value) else None

    return Kind(accepts, parse)


def whole(least: float = 0, most: float = math.inf) -> Kind:
    def parse(text: str) -> int | None:
        value = fortran_number(text)
        return (
            int(min(max(value, -ENDLESS), ENDLESS)) if value.is_integer() and least <= value <= most else None
        )

    reach = f" from {least} " + (f"to {most}" if most < math.inf else "up")
    return Kind("a whole number" + reach * (least > -math.inf), parse)


def choice(*words: str) -> Kind:
    def parse(text: str) -> str | None:
        word = "-".join(text.replace("_", " ").split())
        if "yes" in words and word in SWITCH_WORDS:
            word = "yes" if SWITCH_WORDS[word] else "no"
        return word if word in words else None

    return Kind(f"{', '.join(words[:-1])} or {words[-1]}", parse)


def place(accepts: str) -> Kind:
    return Kind(accepts, lambda text: text, is_place=True)


SWITCH = Kind("yes or no", SWITCH_WORDS.get)
POSITIVE = number("a number above 0", lambda value: value > 0)
FINITE = number("a finite number above 0", lambda value: 0 < value < math.inf)
NOT_NEGATIVE = number("a number from 0 up", lambda value: 0 <= value < math.inf)
SIZE = number("a number from 1e-30 to 1e30", lambda value: SMALLEST_SIZE <= value <= LARGEST_SIZE)
FRACTION = number("a number between 0 and 1", lambda value: 0 < value < 1)
