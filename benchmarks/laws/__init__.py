"""The sweep's second half: laws that the outputs must obey, whatever the discretisation.

The first half compares u with the solution of a second assembly, which shares our modelling and so cannot see a fault
in it. Nothing here assembles a matrix. Each law is a function of a `Trial` that yields what it measured, as multiples
of what the tolerance allows.
"""

from collections.abc import Callable, Iterator

from . import balance, conduction, gradients, invariance, orders, superposition
from .trial import Measure, Trial

Law = Callable[[Trial], Iterator[Measure]]

# Every problem that is solved for all its outputs is held to these, which cost no further solve.
BALANCES: list[Law] = [balance.what_was_asked_enters, balance.what_enters_leaves]
# Each of these takes another solve or two.
FURTHER: list[Law] = [
    balance.no_new_extreme,
    invariance.unread_values,
    invariance.mirroring,
    invariance.swapping_axes,
    invariance.changing_units,
    invariance.extruding,
    conduction.wiener_bounds,
    conduction.reciprocity,
    gradients.scaling,
    superposition.superposition,
]
MANUFACTURED: Law = orders.manufactured_solution

__all__ = ["BALANCES", "FURTHER", "MANUFACTURED", "Law", "Measure", "Trial"]
