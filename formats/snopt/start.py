"""A starting point from a file of any kind, which is told by its contents."""

import json
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from karush.engine.errors import InputError
from karush.engine.model.problem import Problem
from karush.engine.model.states import State
from karush.formats.files import label_of, read_text, with_plain_blanks
from karush.formats.result_json import FORMAT, VERSION
from karush.formats.snopt.basis import Names, Start
from karush.formats.snopt.basis_map import SIZES, read_basis_map
from karush.formats.snopt.listing import STATES, read_listing
from karush.formats.snopt.named_basis import PAIRS, read_named_basis
from karush.formats.snopt.named_basis import STATES as KEYS

JSON_OPENING = r"\s*\{(?!.*\n\s*OBJ=)"  # a basis map begins with the name of its model, whatever that is


def read_start(path: str, problem: Problem) -> Start:
    text, path, number = read_text(path), label_of(path), 1
    if re.match(JSON_OPENING, text):
        return _read_result(text, path, problem)
    lines = with_plain_blanks(text).removesuffix("\n").split("\n")

    def records() -> Iterator[str]:
        nonlocal number
        for number, line in enumerate(lines, 1):  # noqa: B007
            if line.strip():
                yield line

    opening = list(islice((line for line in lines if line.strip() and not line.startswith("*")), 2))
    try:
        if any(re.match(SIZES, line) for line in opening):
            return read_basis_map(records(), problem)
        if any(line.strip().startswith("Section 1") for line in lines):
            return read_listing(records(), problem)
        if opening and opening[0].split()[0].upper() in ("NAME", *KEYS, *PAIRS):
            return read_named_basis(records(), problem)
        raise InputError("this is no basis, Punch, Dump or Solution file, nor a JSON result")
    except InputError as error:
        raise InputError(f"{path}, line {number}: {error}") from None


def _read_result(text: str, path: str, problem: Problem) -> Start:
    """By name, so the model may have gained variables and rows since."""
    try:
        result = json.loads(with_plain_blanks(text), parse_int=float)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}, line {getattr(error, 'lineno', 1)}: this is not valid JSON") from None
    if result.get("format") != FORMAT or result.get("version") not in range(1, VERSION + 1):
        raise InputError(f"{path}, line 1: this is not a {FORMAT} of version {VERSION} or earlier")
    names, variables, total = Names(problem), len(problem.lower), len(problem.lower) + len(problem.row_lower)
    values, duals, states = np.full(total, np.nan), np.zeros(total), np.zeros(total, np.int64)
    for key, kind in (("variables", "variable"), ("constraints", "row")):
        entries = result.get(key, [])
        for item in entries if isinstance(entries, list) else [None]:
            entry = item if isinstance(item, dict) else {}
            name = entry.get("name")
            try:
                if not isinstance(name, str):
                    raise InputError(f"{key} must be a list of objects with names")
                index = names.find(name, kind)
                values[index], duals[index] = _number(entry, "value", np.nan), _number(entry, "dual", 0.0)
            except InputError as error:
                at = max(text.find(json.dumps(name or key), max(text.find(f'"{key}"'), 0)), 0)
                raise InputError(f"{path}, line {text.count(chr(10), 0, at) + 1}: {error}") from None
            states[index] = STATES.get(str(entry.get("state")), State.UNKNOWN)
    return Start(values, states, duals[variables:])


def _number(entry: dict[str, object], key: str, default: float) -> float:
    value = entry.get(key)
    if value is None:
        return default
    if not isinstance(value, float) or not np.isfinite(value):
        raise InputError(f"the {key} of {entry['name']!a} must be a number or null")
    return value
