"""Every number by which ladder.py chooses, with where it came from. `Traits` defines what they are compared with.

None is sharp. Past one, a strategy gets slower, or fails and the next takes over; the answer is judged all the same.
The safety factors at the end are the exception, and the sweep is what holds them.
"""

# The medium

MILD_CONTRAST = 30  # of κ. Up to this, grid levels beat connected ones on the two-material benchmark.
POROUS_SHARE = (
    0.025  # of the free nodes beside a wall. Above it, passages are a few nodes wide, and coarser grids join them.
)
OBSTRUCTED_SHARE = 1 / 300  # the same share, from which the obstacles are finer than the usual coarsest grid
SMOOTH_BEND = 0.7  # the second difference of ln κ, up to which the first coarser grids stand for any contrast

# The cells

STRETCHED = 1.5  # the cells' aspect from which a 3×3 smoother slows down, and Krylov steps pay from the start
STRONGLY_STRETCHED = 4  # the coupling is then 16 times stronger one way, and only line relaxation smooths

# The flow. traits.py has the Péclet numbers at which it outweighs diffusion: of a cell, and of the whole grid.

ONE_WAY_PECLET = 0.4  # on levels that are built for the flow, line relaxation is the quicker from here
ONE_WAY_DRIFT = 8  # the grid's Péclet number from which what lies upstream is tied by e⁻⁸ or less
UNSMOOTHABLE_PECLET = 2.5  # central differences lose diagonal dominance at 2, and relaxation diverges soon after

# Waves

COARSEST_KH = 0.5  # a level needs 12 nodes a wavelength to correct a wave
# A level of spacing H shifts the phase over a length L by kL·(kH)²/24, which has to stay under half a radian.
PHASE_LIMIT = 24 * 0.5
MOST_MODES = 12  # eigenvalues below k² that Krylov steps can make up for, on levels that know no waves
WAVE_PATIENCE = 2  # each such eigenvalue costs Krylov steps that gain nothing, so they get this many times as long

# The coarsest grid level, in nodes

COARSEST = 256  # 16×16, which every back end inverts in less time than one cycle takes
# Hard operators lose their features on such a grid. Theirs is three levels down, but no more than 64×64.
HARD_COARSENING, LARGEST_COARSEST = 64, 4096

# Precision

SINGLE_ROUNDING = 1e-7  # by how much of its diagonal a stencil in float32 is off
LEAST_HOLD = 3 * SINGLE_ROUNDING  # whatever holds u has to show beside that, or the levels are built in float64
SINGLE_DRIFT = 3e5  # the grid's Péclet number at which that rounding is 3% of the diffusion

# Safety factors: how many times larger than its estimate the error may be

GRID_SAFETY = 1.5  # on a uniform medium. The learned cycle's estimate is 0.7 to 1.9 times the error there.
NODES_PER_NECK = 100  # beside walls. A region behind a neck is hidden by about its size, for which this count stands.
CONNECTED_SAFETY = 3  # these levels keep every weakly held region, but their interpolation is rougher
FLOW_SAFETY, INDEFINITE_SAFETY = 30, 300  # ten times more for each way in which the cycle's theory fails
DIRECT_SHARE = 0.01  # of the rounding that a contrast causes, since LU works in float64 throughout
