"""Times the settings worth trying for AMGCL and hypre, on a square and a shape."""

from ugrid_protocol import gallery

from ..assembly import assemble
from . import hypre
from .base import keep_freed_memory
from .hypre import Hypre
from .python import Amgcl

if __name__ == "__main__":
    keep_freed_memory()
    for equation in ("poisson", "convection_diffusion"):
        systems = [assemble(gallery.problem(name, equation, 1025)) for name in ("laplace_square", "cat")]
        candidates = {
            f"AMGCL {coarsening} {relaxation}": Amgcl(coarsening, relaxation)
            for coarsening in ("smoothed_aggregation", "ruge_stuben")
            for relaxation in ("spai0", "gauss_seidel")
        }
        for cycle in ((hypre.JACOBI, hypre.GALERKIN), (hypre.RED_BLACK, hypre.FIVE_POINT)):
            for krylov in (hypre.CG,) if equation == "poisson" else (hypre.BICGSTAB, hypre.GMRES):
                for skip in (0, 1):
                    settings = (*cycle, skip, krylov)
                    candidates[f"hypre {settings}"] = Hypre(symmetric=settings, other=settings)
        for label, peer in candidates.items():
            runs = [(system, run) for system in systems for run in peer.run(system, [1e-4, 1e-4, 1e-8])[1:]]
            cells = (f"{r.seconds * 1e3:5.0f} ms {r.iterations:3} it {s.residual(r.solution):.0e}" for s, r in runs)
            print(f"{equation[:10]:10} {label:42}", *cells, sep=" | ", flush=True)
