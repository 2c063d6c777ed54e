"""Every number by which ladder.py chooses, with where it came from. `Traits` defines what they are compared with.

None is sharp. On the wrong side of one, a strategy gets slower, or fails and the next takes over, and the answer is
judged all the same. The safety factors at the end are the exception, and the sweep is what holds them.

"Without it" tells what happened in benchmarks/hard.py at 513², in benchmarks/media.py or in the sweep, when that one
threshold was taken out.
"""

# The medium. benchmarks/media.py has cases on both sides of each of these.

MILD_CONTRAST = 30  # of κ, up to which a coarser grid stands for the medium
# The share of the free nodes that lie beside a wall. Above it, passages are a few nodes wide, and coarser grids join
# those that do not touch.
POROUS_SHARE = 0.025
# The same share, from which obstacles vanish from the usual coarsest grid. Without it they take 11 iterations, not 8.
OBSTRUCTED_SHARE = 1 / 300
# Free nodes, from which connected levels are quicker than the learned cycle for obstacles, for axisymmetry, and for
# more than a slight contrast. At 513² they take 1.0 to 1.5 times as long, and at 1025² 0.7 to 1.0 times.
LARGE_GRID, SLIGHT_CONTRAST = 500_000, 4

# The cells' aspect. Coupling goes with its square.

STRETCHED = 1.5  # one way is over twice as strong, which slows a 3×3 smoother; Krylov steps make up for that
STRONGLY_STRETCHED = 4  # it is 16 times as strong, and only line relaxation smooths

# The flow. traits.py has the Péclet numbers from which it outweighs diffusion.

# From these Péclet numbers, of a cell and of the whole grid, values travel mostly downstream. That can trap an error,
# and on levels that are built for the flow it calls for line relaxation. Without the first, rotating flow at cell
# Péclet 1 takes 29 iterations, not 7. At the second, diffusion reaches upstream by e⁻⁸.
ONE_WAY_PECLET, ONE_WAY_DRIFT = 0.4, 8
UNSMOOTHABLE_PECLET = 2.5  # central differences lose diagonal dominance at 2; Krylov steps cover a little more

# Waves

COARSEST_KH = 0.5  # about 12 nodes a wavelength, a little over the usual rule of 10 for resolving a wave
# A level of spacing H shifts the phase over a length L by kL·(kH)²/24, which has to stay under half a radian.
PHASE_LIMIT = 24 * 0.5
# Eigenvalues below k² that Krylov steps can make up for, on levels that know no waves. Without it, a third of the
# sweep's problems that have more fall back to LU all the same.
MOST_MODES = 12
# Each such eigenvalue costs steps that gain nothing, so a strategy gets this many times its patience. Without it,
# k² = 400 λ₁ falls back, and takes twice as long.
WAVE_PATIENCE = 2

# The coarsest grid level, in nodes

COARSEST = 256  # 16×16, which each back end inverts with kernels of its own
# A hard operator loses its features on such a grid, so its own is three levels down, but no larger than 64×64. Without
# that, rotating flow at cell Péclet 100 takes 21 iterations, not 13.
HARD_COARSENING, LARGEST_COARSEST = 64, 4096
FALLBACK_DEPTHS = (2, 1)  # where that fails: a 16th of the nodes, and then a quarter, after which comes LU itself

# The precision of the levels

SINGLE_ROUNDING = 1e-7  # by how much of its diagonal a stencil in float32 is off
# Whatever holds u has to show beside that. Without it, the sweep's weakly held problems take thrice the iterations.
LEAST_HOLD = 3 * SINGLE_ROUNDING
# The same for the diffusion that holds a closed streamline, as a Péclet number of the grid. Without it, rotating flow
# at cell Péclet 1e6 takes five times as long.
SINGLE_DRIFT = 3e5

# Safety factors: how many times larger than its estimate the error may be

GRID_SAFETY = 1.5  # on a uniform medium, where the estimate is seldom under 0.7 of the error
# A region behind a neck is hidden by about its size, for which the count of nodes beside walls stands. Without it, the
# sweep finds errors of over twice etol.
NODES_PER_NECK = 100
CONNECTED_SAFETY = 3  # twice that of grids. These levels keep every weakly held region, but interpolate by constants.
# Ten times more for each thing that their theory assumes and the operator lacks: symmetry, and then definiteness.
FLOW_SAFETY, INDEFINITE_SAFETY = 30, 300
DIRECT_SHARE = 0.01  # of the rounding that a contrast causes in the cycles, since LU works in float64 throughout
