"""Terminals whose value is unknown, and the matrices among terminals.

To the operator every terminal is fixed. A floating one adds one unknown, its value, and one equation, for its flow.
That *merged* system is solved by defect correction: its true residual is taken in float64, and an approximate inverse
turns that into a correction. Then one ordinary solve, with all values known, gives the result.

    groups.py     what is joined to what, and which groups nothing ties to a value
    merged.py     the merged system's residual, the defect correction, and the choice of an inverse
    stiff.py      an inverse in one solve, however many bodies there are: each is taken as a very good conductor
    bordered.py   an inverse for the bodies that are in several pieces, with one solve for each
    condensed.py  the operator on the free nodes alone, with the values eliminated, for runs in time
    steady.py     a whole steady problem
    columns.py    the conductances among terminals, with one solve for each
    network.py    the resistances that follow from those
"""
