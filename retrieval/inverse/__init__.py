"""Optimal estimation: the state, its forward operator and the solver."""
