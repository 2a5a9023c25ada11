"""Advancing the state: the momentum solvers, transport, and their kernels."""
