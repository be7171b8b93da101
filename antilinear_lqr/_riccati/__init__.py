"""The conjugate Riccati equation in the convention of Chiang and Fan.

`cdare` and `history` are its public face. The rest is the solver: arrays in, arrays out.
`pipeline.solve` runs the stages `scaling`, `start`, `iterate`, `newton` and `diagnose`. In formulas, ``M'``
is the conjugate transpose and ``~M`` the entrywise conjugate.
"""
