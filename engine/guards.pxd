# What lets a kernel end in an exception: on a signal, at the time limit, and when memory runs out.

from cpython.exc cimport PyErr_CheckSignals

cdef extern from * nogil:
    """
    template <class V> void copy_vector(V& target, const V& source) { target = source; }
    """
    # Cython does not guard `target = source`, so that running out of memory there would abort.
    void copy_vector[V](V& target, V& source) except +

cdef enum:
    PULSE = 30000000  # operations between two looks: some hundredths of a second


cdef inline int look() except -1 with gil:
    from karush.engine.watch import check
    PyErr_CheckSignals()
    check()
    return 0


cdef inline int pulse(double* work, double more) except -1 nogil:
    """Add to a count of operations, and look at the signals and the clock whenever it is full."""
    work[0] += more
    if work[0] >= PULSE:
        work[0] = 0
        look()
    return 0
