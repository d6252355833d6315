"""From a user's dataset to what the solvers see.

`schema` checks the dataset and splits it into members. `survey` finds each member's sign, noise and
window. `grid` lays one grid under them all. `fit` turns a member into a `Problem` and solves it.
"""
