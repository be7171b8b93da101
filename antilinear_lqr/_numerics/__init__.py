"""Kernels on arrays. They check no arguments and know no plant."""
