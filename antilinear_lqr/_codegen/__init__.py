"""A controller as C99. `to_c` checks its arguments, lowers the law to statements, and renders three files."""
