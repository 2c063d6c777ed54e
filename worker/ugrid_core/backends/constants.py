"""Numbers that every back end's kernels share."""

# Constants of the interpolation, which backends/reference/levels.py explains.
SINK_SHARE = 0.4
PROMOTE_BELOW = 0.25
TINY_COUPLING = 1e-9

# Keeps the Krylov step's normal equations regular when two directions nearly coincide.
RIDGE = 1e-13

# For the Krylov steps within the cycle on connected levels: the longest first step, and the share of a second
# direction that must be new for it to be used.
LONGEST_STEP = 8.0
DEPENDENT = 1e-6

# A visit to a connected level takes some forty launches. Up to this many nodes, the CPU should be done sooner.
SMALL_LEVEL = 100_000
