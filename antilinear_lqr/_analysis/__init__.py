"""The analysis of a law joined to a plant: the closed loop, its sensitivities and its margins."""
