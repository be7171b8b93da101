# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The loop of loops.run_law under a numeric limit, compiled, and free of the GIL."""

from libc.math cimport hypot


def run_limited(
    const double[:, ::1] A,
    const double[:, ::1] B,
    const double[:, :, :] C,
    const double[:, ::1] anti_windup,
    const double[:] limit,
    double[:, :, ::1] z,
    double[:, :, ::1] u,
    Py_ssize_t start,
    Py_ssize_t end,
):
    """Take the samples from start to end. z[k + 1] comes with the forcing, and u[k] with the offset."""
    cdef Py_ssize_t k, run, i, j, n = A.shape[0]
    cdef double re, im, excess, total
    with nogil:
        for k in range(start, end):
            for run in range(z.shape[1]):
                for i in range(0, B.shape[1], 2):
                    re, im = u[k, run, i], u[k, run, i + 1]
                    for j in range(n):
                        re += C[k, i, j] * z[k, run, j]
                        im += C[k, i + 1, j] * z[k, run, j]
                    excess = max(1.0, hypot(re, im) / limit[i // 2])
                    u[k, run, i], u[k, run, i + 1] = re / excess, im / excess
                    if k + 1 < z.shape[0]:
                        re, im = u[k, run, i] - re, u[k, run, i + 1] - im
                        for j in range(n):
                            z[k + 1, run, j] += anti_windup[j, i] * re + anti_windup[j, i + 1] * im
                if k + 1 < z.shape[0]:
                    for i in range(n):
                        total = 0
                        for j in range(n):
                            total += A[i, j] * z[k, run, j]
                        for j in range(B.shape[1]):
                            total += B[i, j] * u[k, run, j]
                        z[k + 1, run, i] += total
