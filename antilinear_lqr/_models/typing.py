"""How a type checker learns that the matrices of a result are those of its plant: arrays, or bimatrices."""

from typing import TYPE_CHECKING, Any, Generic, TypeVar

from .._numerics.linalg import Array
from .bimatrix import Matrix

if TYPE_CHECKING:
    import typing_extensions  # only its stubs, which every checker has

    MatrixT = typing_extensions.TypeVar("MatrixT", bound=Matrix, covariant=True, default=Any)

    class Unpacks(tuple[MatrixT, MatrixT, Array]):
        """A checker knows the type of each item only for a tuple."""

else:
    MatrixT = TypeVar("MatrixT", bound=Matrix, covariant=True)

    class Unpacks(Generic[MatrixT]):
        """A result that unpacks to a gain, a cost matrix and the poles."""
