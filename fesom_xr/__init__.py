"""Analytic continuation of quantum Monte Carlo data, with error bands."""
