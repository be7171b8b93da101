"""The conjugate Riccati equation in the paper's convention: arrays in, arrays out.

`pipeline.solve` runs start, iterate, refine and diagnose, each in the module of that name.
"""
