# A word of an MPS file, which stays where it is in the file's bytes, as text and as a number.

from cpython.conversion cimport PyOS_string_to_double
from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.string cimport memcmp

from karush.engine.vectors cimport index_t

cdef extern from *:
    """
    static const double POWERS_OF_TEN[] = {
        1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14,
        1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    """
    const double* POWERS_OF_TEN

cdef enum:
    NONE = -1
    EXACT_DIGITS = 15
    EXACT_POWER = 22


cdef struct Word:
    const unsigned char* text
    index_t size


cdef inline str decoded(Word word):
    try:
        return PyUnicode_DecodeUTF8(<const char*>word.text, word.size, NULL)
    except UnicodeDecodeError:
        return word.text[:word.size].decode("cp1252", "replace")


cdef inline str quoted(Word word):
    text = decoded(word)
    return ascii(text if len(text) <= 40 else text[:37] + "...")


cdef inline bint same(Word a, Word b) noexcept:
    return a.size == b.size and memcmp(a.text, b.text, a.size) == 0


cdef inline unsigned char capital(unsigned char letter) noexcept:
    return letter - 32 if b"a" <= letter <= b"z" else letter


cdef inline bint short_number(Word word, double* value) noexcept:
    """Up to 15 digits and a small exponent: one exact operation rounds correctly (Clinger 1990)."""
    cdef const unsigned char* text = word.text
    cdef index_t at = text[0] in b"+-", digits = 0, point = NONE, mantissa = 0, power = 0, first
    while at < word.size and digits <= EXACT_DIGITS:
        if b"0" <= text[at] <= b"9":
            mantissa = 10 * mantissa + text[at] - 48
            digits += 1
        elif text[at] == b"." and point == NONE:
            point = digits
        else:
            break
        at += 1
    if at + 1 < word.size and text[at] in b"eEdD":
        at = first = at + 1 + (text[at + 1] in b"+-")
        while at < word.size and at < first + 3 and b"0" <= text[at] <= b"9":
            power = 10 * power + text[at] - 48
            at += 1
        if at == first:
            return False
        if text[first - 1] == b"-":
            power = -power
    if point != NONE:
        power -= digits - point
    if at < word.size or not 0 < digits <= EXACT_DIGITS or not -EXACT_POWER <= power <= EXACT_POWER:
        return False
    value[0] = mantissa / POWERS_OF_TEN[-power] if power < 0 else mantissa * POWERS_OF_TEN[power]
    if text[0] == b"-":
        value[0] = -value[0]
    return True


cdef inline bint parse_number(Word word, double* value) except -1:
    cdef char* end = NULL
    if short_number(word, value):
        return True
    cdef bytes spelling = word.text[:word.size].replace(b"D", b"e").replace(b"d", b"e")
    try:
        value[0] = PyOS_string_to_double(spelling, &end, NULL)
    except ValueError:
        return False
    return end == <char*>spelling + word.size
