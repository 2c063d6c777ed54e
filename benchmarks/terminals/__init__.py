"""Terminals: a direct solve with each body merged into one unknown, a sweep against that, and a race."""
