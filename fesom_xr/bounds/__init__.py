"""What the data proves with no prior: the least and the greatest ∫ f A dω over all spectra A ≥ 0 that fit.

A run compresses each function to a `Constraint`, which the result keeps. `Feasible` is the set of spectra
that it admits. docs/bounds.md has the method.
"""
