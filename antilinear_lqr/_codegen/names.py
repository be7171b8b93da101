"""The name of a controller in C, which is also that of its files."""

import re

from .._arguments import describe
from .._errors import warn

# The keywords of C99, and the two headers without which nothing would compile.
_REFUSED = (
    "auto break case char const continue default do double else enum extern float for goto if inline int "
    "long register restrict return short signed sizeof static struct switch typedef union unsigned void "
    "volatile while math stdio"
)
# Those of standard C, and some that they include in common libraries.
_HEADERS = (
    "assert complex ctype errno fenv float inttypes iso646 limits locale math setjmp signal stdalign stdarg "
    "stdatomic stdbit stdbool stdckdint stddef stdint stdio stdlib stdnoreturn string tgmath threads time "
    "uchar wchar wctype alloca endian features newlib strings unistd"
)
_DEVICES = re.compile(r"aux|con|nul|prn|com\d|lpt\d")


def check_name(name: object) -> None:
    is_identifier = isinstance(name, str) and name.isascii() and name.isidentifier()
    if not is_identifier or name in _REFUSED.split():
        raise ValueError(f"name must be a C identifier, and no keyword, math or stdio; got {describe(name)}.")

    fault = _fault(str(name).lower())  # some file systems do not tell the cases apart
    if fault:
        warn(f"name {name!r} can break a build: {fault}. Choose another.", UserWarning)


def _fault(name: str) -> str | None:
    if name in _HEADERS.split():
        return f"its header would hide <{name}.h>"
    if _DEVICES.fullmatch(name):
        return "Windows reserves it for a device, and cannot hold its files"
    if name.endswith("_test"):
        return (
            f"the self-test of a controller named {name.removesuffix('_test')!r} would overwrite its source"
        )
    return None
