"""Prepare an operator once, and solve with it many times.

operator.py holds all that depends on the operator alone: the plan, a rung.py that is ready to iterate, and what
resonance.py and traps.py found out about it. solve.py takes one source up the ladder.
"""
