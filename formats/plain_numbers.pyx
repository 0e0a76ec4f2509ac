"""The columns of a text that holds nothing but a table of finite numbers."""

import numpy as np

from cpython.conversion cimport PyOS_string_to_double
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN, isfinite

from karush.engine.vectors cimport index_t

cdef enum:
    EXACT_DIGITS = 15  # so many digits over a power of ten round correctly (Clinger 1990)
    BETWEEN_SIGNAL_CHECKS = 256


cdef inline double take_number(const char** at) except? -1:
    """NaN if there is none."""
    cdef const char* end = at[0] + (at[0][0] == b"-")
    cdef char* stop = NULL
    cdef index_t digits = 0, mantissa = 0, divisor = 0
    cdef double value
    while digits <= EXACT_DIGITS and (b"0" <= end[0] <= b"9" or (end[0] == b"." and not divisor)):
        if end[0] == b".":
            divisor = 1
        else:
            digits, mantissa, divisor = digits + 1, 10 * mantissa + end[0] - 48, 10 * divisor
        end += 1
    if not digits:
        return NAN
    if digits > EXACT_DIGITS or end[0] in b"eE":
        value = PyOS_string_to_double(at[0], &stop, NULL)
        end = stop
    else:
        value = <double>mantissa / max(divisor, 1) * (-1 if at[0][0] == b"-" else 1)
    at[0] = end
    return value


cdef bint take_table(bytes text, char delimiter, double* out, index_t rows, index_t width) except -1:
    cdef index_t row, column
    cdef const char* first = text
    cdef const char* at = first
    cdef char ending
    for row in range(rows):
        if row % BETWEEN_SIGNAL_CHECKS == 0:
            PyErr_CheckSignals()
        for column in range(width):
            out[column * rows + row] = take_number(&at)
            ending = delimiter if column < width - 1 else 10 if row < rows - 1 else 0
            at += column == width - 1 and at[0] == b"\r"
            if at[0] != ending or not isfinite(out[column * rows + row]):
                return False
            at += 1
    return at - first == len(text) + 1


def plain_columns(bytes text, char delimiter, index_t width):
    """A row for each column, or None if the text has anything else, even a blank or a quote."""
    cdef index_t rows = text.count(b"\n") + 1
    if not 0 < 2 * rows * width <= len(text) + 1:
        return None
    cdef bytearray numbers = bytearray(8 * rows * width)
    if not take_table(text, delimiter, <double*><char*>numbers, rows, width):
        return None
    return np.frombuffer(numbers).reshape(width, rows)
