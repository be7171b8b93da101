"""The matrices that describe any linear controller, and the algorithms that need nothing else."""
