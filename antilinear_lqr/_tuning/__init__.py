"""Fixed-structure synthesis: the gains of a design, moved until its loops meet their goals."""
