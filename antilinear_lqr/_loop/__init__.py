"""A law joined to a plant: the closed loop, its sensitivities and its margins."""
