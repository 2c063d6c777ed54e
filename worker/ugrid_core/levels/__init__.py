"""Coarse levels and exact solves, as far as they are the same on every back end."""
