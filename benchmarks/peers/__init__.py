"""The solvers that we are compared with. `python -m benchmarks.peers` shows how their settings were chosen."""

from .base import CORES, Peer, Timed
from .hypre import Boomer, Galerkin, Hypre
from .python import Amgcl, PyAmg, SineTransform, SuperLu

__all__ = ["CORES", "Peer", "Timed", "installed_peers"]


def installed_peers() -> list[Peer]:
    peers = [Amgcl(), Hypre(), Galerkin(), Boomer(0), Boomer(1), PyAmg(), SuperLu(), SineTransform()]
    for peer in peers:
        if advice := peer.missing():
            print(f"{peer.name} is not installed, and is left out. To install it: {advice}")
    return [peer for peer in peers if not peer.missing()]
