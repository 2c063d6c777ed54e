"""`make bench`: every speed and memory figure, from one run."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ugrid_protocol import gallery
from ugrid_protocol.problem import EQUATIONS

from . import boundaries, cases, device, gradients, kernels, materials, prepared, service, tables, versus, volumes
from .peers import installed_peers
from .peers.base import keep_freed_memory
from .report import machine

RACES = ("gallery", "media", "mazes", "flow", "3d")
OTHERS = ("kernels", "boundaries", "materials", "volumes", "prepared", "gradients", "service")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=RACES + OTHERS, default=RACES + OTHERS, help="parts to run")
    parser.add_argument("--skip", nargs="+", default=[], help="parts, or peers by name")
    parser.add_argument("--sizes", type=int, nargs="*", help="of the gallery; by default 257 to 4097")
    parser.add_argument("--volumes", type=int, nargs="+", default=[128, 256], help="sizes")
    parser.add_argument("--kinds", nargs="+", choices=gallery.VOLUMES, default=gallery.VOLUMES, help="of volume")
    parser.add_argument("--equations", nargs="+", choices=list(EQUATIONS), default=list(EQUATIONS))
    parser.add_argument("--cases", type=Path, metavar="DIR", help="a folder of further problem files")
    parser.add_argument("--scan", type=Path, metavar="FILE", help="a volume whose pores are 0, for TauFactor and us")
    parser.add_argument("--everything", action="store_true", help="every case and peer on huge grids; takes hours")
    parser.add_argument("--device", help="such as cuda: makes the paper's table for it, and nothing else")
    parser.add_argument("--out", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)

    keep_freed_memory()
    peers = [peer for peer in installed_peers() if peer.name not in args.skip]
    found: dict[str, Any] = {"machine": machine(), "peers": {peer.name: peer.cores for peer in peers}}
    sections = [f"{found['machine']}. " + "; ".join(f"{peer.name}: {peer.cores}" for peer in peers) + "."]

    def add(name: str, figures: Any, summary: Callable[[Any], str]) -> None:
        found[name] = figures
        sections.append(f"## {name.capitalize()}\n\n{summary(figures)}")
        (args.out / "results.json").write_text(json.dumps(found, indent=1))
        (args.out / "results.md").write_text("\n\n".join(sections) + "\n")
        print(f"\n{sections[-1]}\n", flush=True)

    if args.device:
        return add(
            "the paper's table",
            device.measure(args.device, peers, args.sizes or [257, 1025], args.equations),
            device.summary,
        )
    parts = [part for part in args.only if part not in args.skip]
    sizes = [257, 1025, 2049, 4097] if args.sizes is None else args.sizes
    selections = {
        "gallery": cases.from_gallery(sizes, args.equations, args.cases, args.everything),
        "media": cases.materials(),
        "mazes": cases.mazes(),
        "flow": cases.strong_flow(),
        "3d": cases.volumes(args.volumes, args.kinds),
    }
    for part in (part for part in parts if part in RACES):
        add(part, versus.measure(selections[part], peers, args.everything), tables.summary)
        tables.plot([row for race in RACES for row in found.get(race, [])], args.out / "speed.png")
    for part in (kernels, boundaries, materials, volumes, prepared, gradients, service):
        if (name := part.__name__.rpartition(".")[2]) in parts:
            add(name, part.measure(*{volumes: [args.scan], service: [peers]}.get(part, [])), part.summary)
    print(f"Wrote the results to {args.out}.")


main()
