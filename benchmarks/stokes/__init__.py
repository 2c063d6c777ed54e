"""Permeability: an independent staggered matrix, a sweep against that, published figures, and a race."""
