"""The design tools. Each turns a control problem into an equation, and its solution into a result."""
