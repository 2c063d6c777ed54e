"""The groups that a problem's keys fall into."""

from collections.abc import Mapping
from typing import Any

MASK_KEYS = ("boundary_mask", "wall_mask")
DISTANCE_KEYS = ("boundary_distance", "wall_distance")
WALL_KEYS = ("wall_flux", "wall_h", "wall_ambient")
CONDUCTIVITY_KEYS = ("conductivity", "conductivity_x", "conductivity_y", "conductivity_z")
VELOCITY_KEYS = ("velocity_x", "velocity_y", "velocity_z")
FIELD_KEYS = (
    *("rhs", "source", "boundary_values", "initial_guess", "k2", "alpha", "beta", "initial_values", "capacity"),
    *WALL_KEYS,
    *CONDUCTIVITY_KEYS,
    *VELOCITY_KEYS,
    *DISTANCE_KEYS,
)
LABEL_KEYS = ("source_blocks", "terminals")  # fields of whole numbers
TIME_KEYS = ("capacity", "initial_values", "schedule", "source_blocks", "time_step", "time_tol")  # which need `times`

# Changing one of these needs no new pass over the arrays.
OPTIONS = frozenset({"method", "model", "rtol", "atol", "etol", "max_iterations"})

# These leave the operator, and the way that it is solved with, as they are. So may `sides`; see drivers.py.
BOUNDARY_DRIVERS = frozenset({"boundary_values", "wall_flux", "wall_ambient", "sides"})
PER_SOLVE = BOUNDARY_DRIVERS | {"rhs", "source", "initial_guess", "outputs", "probes", "transport_tol"}
PER_SOLVE |= OPTIONS - {"method", "model"}

# The size of a value. Products of three such numbers still fit in float64.
LARGEST = 1e100

MOST_PROBLEMS = 1000  # in a batch
MOST_PROBES = 10_000
MOST_TIMES = 10_000
MOST_PROBE_VALUES = 1_000_000  # probes × times
MOST_TERMINALS = 100_000
MOST_IN_MATRIX = 1000  # terminals
MOST_TERMINAL_VALUES = 1_000_000  # terminals × times
MOST_STEPS = 10_000_000
MOST_SCHEDULES = 2000  # drivers
MOST_SCHEDULE_POINTS = 150_000  # of them all, which have to fit into a frame's header


def overlaid(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`keys` with `changes` in their place. `rhs` and `source` state the same thing, so either replaces both."""
    replaces_source = "rhs" in changes or changes.get("source") is not None
    return {key: value for key, value in keys.items() if not (replaces_source and key in ("rhs", "source"))} | {
        **changes
    }
