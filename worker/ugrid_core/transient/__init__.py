"""Problems in time: C·u′ + A·u = g(t), with C the capacities and A the steady operator.

Over a window of time, the change in u is sought within a small space of fields. Galerkin's condition turns the
equations into as few, which are integrated exactly, whatever the schedule. So there are no time steps, and nothing to
ring or to drift. The space grows by one field at a time: (C/τ + A)⁻¹ times what the current answer leaves of the
equations, which is one solve with a prepared operator. For one driver and exact solves, that is the shift-and-invert
Krylov space. As it is built from true residuals, the solves need not be exact, and any number of drivers share it.

One window is the whole run, unless its space fills up first. Then the run is cut into shorter ones.

    equations.py  C, A and g                 space.py    the fields, and the small equations
    timeline.py   a window's times           modes.py    their exact solution
    samples.py    what is left to solve for  errors.py   how far each output may be off
    shifts.py     the solves                 window.py   grows a space until its answer is right
    readings.py   the outputs                run.py      goes from one window to the next
"""
