"""Creeping flow through pores, for their permeability: −∇²u + ∇p = f and ∇·u = 0, with f a unit force along one axis.

The grid is staggered: p lies in the cells, and each component of u on the faces across its own axis. That gives the
symmetric, indefinite system K·x = [A G; Gᵀ 0]·[u; p] = [f; 0], which MINRES solves. Its preconditioner is made of the
cycles on connected levels: one for each component of u, and one for the Darcy flow that p drives on large scales.

The permeability is the mean of u along f. It is read from 2·f·u − xᵀ·K·x, whose error is the square of x's.

    paths.py           the pores that lead through          minres.py  the outer iteration, and the figure's error
    system.py          K, as a byte for each face           flow.py    a whole problem
    preconditioner.py  the cycles                           fields.py  the pressure and the velocities, for the result

Lengths are in units of the finest spacing. The back ends apply K; see `StokesKernels` in backends/base.py.
"""
