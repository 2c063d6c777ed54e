"""A system whose error is known at every step: each unknown is a mode that a cycle shrinks at a rate of its own."""

import numpy as np

from ugrid_core.backends.base import Norms
from ugrid_core.iteration.state import Iteration
from ugrid_core.strategies.base import Patience
from ugrid_core.strategies.connected import Connected


class Diagonal:
    """An iterate for diag(a)·u = a·exact."""

    def __init__(self, exact, a):
        self.exact, self.a, self.scale, self.cycles = np.array(exact, float), np.array(a, float), 1.0, 0

    @property
    def error(self):
        return np.abs(self.u - self.exact).max()

    def start(self, guess):
        self.u = np.zeros(len(self.exact)) + guess

    def measure(self):
        self.r = self.scale * self.a * (self.exact - self.u)
        return Norms(np.linalg.norm(self.r), np.abs(self.r).max(), self.scale * np.linalg.norm(self.a * self.u), 0.0)

    def add(self, e, length=1.0):
        self.u = self.u + length * e / self.scale
        return self.measure()._replace(step=length * self.largest(e))

    def largest(self, e):
        return np.abs(e).max()

    def extent(self):
        return min(self.u.min(), 0), self.u.max()

    def energy(self):
        return 1 + self.a @ (self.u - self.exact) ** 2


def iterating(rates, exact=1.0, a=1.0, guess=0.0, max_iterations=100, safety_factor=1.0, span=4, rate=0.7):
    """An iteration with plain steps, each of which multiplies the error of a mode by its rate."""
    rates = np.array(rates, float)
    iterate = Diagonal(exact * np.ones(len(rates)), a * np.ones(len(rates)))

    def correct(r):
        iterate.cycles += 1
        return (1 - rates) * r / iterate.a

    iteration = Iteration(iterate, max_iterations)
    iteration.reference = iteration.start(0.0)
    iteration.record(iteration.start(guess))
    patience = Patience(span, rate, krylov_above=np.inf)
    iteration.use(Connected(reason="", krylov=False, patience=patience, safety_factor=safety_factor), correct)
    return iteration
