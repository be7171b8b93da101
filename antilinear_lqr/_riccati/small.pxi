# Small dense matrices for kernel.pyx, real or complex, with no Python objects.
#
# A matrix is row-major, and a complex entry is two doubles. Every result is cut from a pool, which a loop
# rewinds to use again. The names are those of _numerics/linalg.py.

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport NAN, fabs, sqrt
from libc.string cimport memcpy, memset

from scipy.linalg import cython_blas


cdef struct Pool:
    double* first
    double* free
    double* end
    int width  # the doubles in one entry
    bint overrun


cdef struct Matrix:
    double* data
    int rows
    int columns
    Pool* pool


ctypedef void (*Gemm)(
    const char*, const char*, int*, int*, int*, double*, double*, int*, double*, int*, double*, double*, int*
) noexcept nogil


cdef Gemm find_gemm(name) except? NULL:
    """SciPy's, found at run time so that the build needs no SciPy. NULL unless it takes C's int for sizes."""
    capsule = getattr(cython_blas, "__pyx_capi__", {}).get(name)
    if capsule is None:
        return NULL
    cdef const char* signature = PyCapsule_GetName(capsule)
    return <Gemm> PyCapsule_GetPointer(capsule, signature) if signature.count(b" int *") == 6 else NULL


cdef Gemm dgemm = find_gemm("dgemm"), zgemm = find_gemm("zgemm")
# With fewer multiplications than this, a call of BLAS costs more than it saves.
cdef enum:
    BLAS_FROM = 200


cdef inline int length(Matrix M) noexcept nogil:
    return M.rows * M.columns * M.pool.width


cdef inline double* entry(Matrix M, int i, int j) noexcept nogil:
    return M.data + (i * M.columns + j) * M.pool.width


cdef inline Matrix empty(Pool* pool, int rows, int columns) noexcept nogil:
    if rows * columns * pool.width > pool.end - pool.free:
        pool.free, pool.overrun = pool.first, True
    cdef Matrix M = Matrix(pool.free, rows, columns, pool)
    pool.free += length(M)
    return M


cdef inline Matrix like(Matrix M) noexcept nogil:
    return empty(M.pool, M.rows, M.columns)


cdef inline Matrix assign(Matrix target, Matrix M) noexcept nogil:
    memcpy(target.data, M.data, length(M) * sizeof(double))
    return target


cdef inline Matrix copy(Matrix M) noexcept nogil:
    return assign(like(M), M)


cdef inline Matrix identity(Pool* pool, int n) noexcept nogil:
    cdef Matrix M = empty(pool, n, n)
    memset(M.data, 0, length(M) * sizeof(double))
    for i in range(n):
        entry(M, i, i)[0] = 1
    return M


cdef inline Matrix add(Matrix A, Matrix B, double factor) noexcept nogil:
    """A + factor B."""
    cdef Matrix C = like(A)
    for k in range(length(A)):
        C.data[k] = A.data[k] + factor * B.data[k]
    return C


cdef inline Matrix conj(Matrix M) noexcept nogil:
    cdef Matrix C = copy(M)
    if M.pool.width == 2:
        for k in range(M.rows * M.columns):
            C.data[2 * k + 1] = -M.data[2 * k + 1]
    return C


cdef inline Matrix adjoint(Matrix M) noexcept nogil:
    cdef Matrix C = empty(M.pool, M.columns, M.rows)
    for i in range(M.rows):
        for j in range(M.columns):
            entry(C, j, i)[0] = entry(M, i, j)[0]
            if M.pool.width == 2:
                entry(C, j, i)[1] = -entry(M, i, j)[1]
    return C


cdef inline Matrix hermitian_part(Matrix M) noexcept nogil:
    cdef Matrix C = adjoint(M)
    for k in range(length(M)):
        C.data[k] = 0.5 * (C.data[k] + M.data[k])
    return C


cdef inline double norm(Matrix M) noexcept nogil:
    """The Frobenius norm. Its square may overflow or vanish."""
    cdef double even = 0, odd = 0
    cdef int count = length(M)
    for k in range(count // 2):
        even += M.data[2 * k] * M.data[2 * k]
        odd += M.data[2 * k + 1] * M.data[2 * k + 1]
    return sqrt(even + odd + (M.data[count - 1] * M.data[count - 1] if count % 2 else 0))


cdef inline double largest(Matrix M) noexcept nogil:
    cdef double size = 0
    for k in range(length(M)):
        size = max(size, fabs(M.data[k]))
    return size


cdef Matrix mul(Matrix A, Matrix B) noexcept nogil:
    cdef Matrix C = empty(A.pool, A.rows, B.columns)
    cdef Gemm gemm = zgemm if A.pool.width == 2 else dgemm
    cdef double[2] one = [1, 0], zero = [0, 0]
    cdef int m = A.rows, n = B.columns, inner = A.columns
    if gemm != NULL and m * n * inner >= BLAS_FROM:
        gemm(b"N", b"N", &n, &m, &inner, one, B.data, &n, A.data, &inner, zero, C.data, &n)
    elif A.pool.width == 2:
        complex_product(A.data, B.data, C.data, m, n, inner)
    else:
        real_product(A.data, B.data, C.data, m, n, inner)
    return C


cdef inline void real_product(double* A, double* B, double* C, int m, int n, int inner) noexcept nogil:
    cdef double total
    cdef Py_ssize_t i, j, k
    for i in range(m):
        for j in range(n):
            total = 0
            for k in range(inner):
                total += A[i * inner + k] * B[k * n + j]
            C[i * n + j] = total


cdef inline void complex_product(double* A, double* B, double* C, int m, int n, int inner) noexcept nogil:
    cdef double rr, ri, ir, ii
    cdef double* a
    cdef double* b
    cdef Py_ssize_t i, j, k
    for i in range(m):
        for j in range(n):
            rr = ri = ir = ii = 0
            for k in range(inner):
                a, b = A + 2 * (i * inner + k), B + 2 * (k * n + j)
                rr, ri, ir, ii = rr + a[0] * b[0], ri + a[0] * b[1], ir + a[1] * b[0], ii + a[1] * b[1]
            C[2 * (i * n + j)], C[2 * (i * n + j) + 1] = rr - ii, ri + ir


cdef inline Matrix hmul(Matrix A, Matrix B) noexcept nogil:
    """A' B."""
    return mul(adjoint(A), B)


cdef inline Matrix hermitian_product(Matrix A, Matrix B) noexcept nogil:
    """A' B where that is known to be Hermitian."""
    return hermitian_part(hmul(A, B))


cdef inline void add_row(
    double* row, double* other, double re, double im, int count, int width
) noexcept nogil:
    """Add re + j im times the other row."""
    cdef double x, y
    cdef Py_ssize_t k
    if width == 1:
        for k in range(count):
            row[k] += re * other[k]
    else:
        for k in range(count):
            x, y = other[2 * k], other[2 * k + 1]
            row[2 * k], row[2 * k + 1] = row[2 * k] + (re * x + -im * y), row[2 * k + 1] + (re * y + im * x)


cdef inline double imag(Matrix M, int i, int j) noexcept nogil:
    return entry(M, i, j)[1] if M.pool.width == 2 else 0


cdef inline double size_of(Matrix M, int i, int j) noexcept nogil:
    return fabs(entry(M, i, j)[0]) + fabs(imag(M, i, j))


cdef Matrix solve(Matrix M, Matrix B, bint definite) noexcept nogil:
    """M^-1 B by Gaussian elimination. NaN if M is singular, or is to be positive definite and is not."""
    cdef int n = M.rows, count = B.columns, width = M.pool.width, top
    cdef Matrix X = like(B), rows = empty(M.pool, n, n + count)
    cdef double re, im, square
    cdef double* pivot
    for i in range(n):
        memcpy(entry(rows, i, 0), entry(M, i, 0), n * width * sizeof(double))
        memcpy(entry(rows, i, n), entry(B, i, 0), count * width * sizeof(double))
    for k in range(n):
        top = k
        for i in range(k + 1, 0 if definite else n):
            top = i if size_of(rows, i, k) > size_of(rows, top, k) else top
        re, im = entry(rows, top, k)[0], imag(rows, top, k)
        square = NAN if definite and not re > 0 else re * re + im * im
        move_row(entry(rows, top, k), entry(rows, k, k), re / square, -im / square, n + count - k, width)
        for i in range(k + 1, n):
            re, im = -entry(rows, i, k)[0], -imag(rows, i, k)
            add_row(entry(rows, i, k + 1), entry(rows, k, k + 1), re, im, n + count - k - 1, width)
    for k in range(n - 1, -1, -1):
        for i in range(k):
            re, im = -entry(rows, i, k)[0], -imag(rows, i, k)
            add_row(entry(rows, i, n), entry(rows, k, n), re, im, count, width)
        memcpy(entry(X, k, 0), entry(rows, k, n), count * width * sizeof(double))
    return X


cdef inline void move_row(
    double* row, double* place, double re, double im, int count, int width
) noexcept nogil:
    """Swap the row with that in ``place``, and multiply it there by re + j im."""
    cdef double x, y
    cdef Py_ssize_t k
    for k in range(count):
        if width == 1:
            row[k], place[k] = place[k], re * row[k]
        else:
            x, y = row[2 * k], row[2 * k + 1]
            row[2 * k], row[2 * k + 1] = place[2 * k], place[2 * k + 1]
            place[2 * k], place[2 * k + 1] = re * x - im * y, re * y + im * x
