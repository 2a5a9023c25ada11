"""Whole steps of the cyclone on each back end, against assembling the forms in every subcycle."""

from functools import partial

from contenders import SUBCYCLES, alternate, assembling, cyclone, edge_count, seconds

models = {
    "assembling": assembling(60e3),
    "petsc": cyclone(60e3, solver_backend="petsc"),
    "fused": cyclone(60e3),
}
times = alternate({name: partial(seconds, model.step) for name, model in models.items()}, rounds=5)
for name, model in models.items():
    cost = 1e9 * times[name] / edge_count(model) / SUBCYCLES
    print(f"{name:12} {cost:6.1f} ns per edge and subcycle, {times['assembling'] / times[name]:5.1f} times")
