"""`make bench`: every speed and memory figure, from one run."""

import argparse
import json
from pathlib import Path

from ugrid_protocol.problem import EQUATIONS

from . import kernels, service, versus
from .peers import installed_peers
from .peers.base import keep_freed_memory
from .report import machine


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="*", default=[257, 1025, 2049, 4097])
    parser.add_argument("--equations", nargs="+", choices=list(EQUATIONS), default=list(EQUATIONS))
    parser.add_argument("--cases", type=Path, metavar="DIR", help="a folder of further problem files")
    parser.add_argument("--everything", action="store_true", help="the whole gallery above 1025² too; takes hours")
    parser.add_argument("--skip", nargs="+", default=[], help="peers by name, `kernels` or `service`")
    parser.add_argument("--out", type=Path, default=Path("out/bench"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)

    keep_freed_memory()
    peers = [peer for peer in installed_peers() if peer.name not in args.skip]
    rows = versus.measure(versus.cases(args.sizes, args.equations, args.cases, args.everything), peers)
    found = {"machine": machine(), "peers": {peer.name: peer.cores for peer in peers}, "cases": rows}
    sections = {
        "Machine": f"{found['machine']}. " + "; ".join(f"{peer.name}: {peer.cores}" for peer in peers) + ".",
        "Times as fast as the peers": versus.summary(rows),
        "Time a node (iterations) to 1e-8": versus.scaling(rows),
    }

    def write() -> str:
        text = "\n\n".join(f"## {title}\n\n{body}" for title, body in sections.items())
        (args.out / "results.json").write_text(json.dumps(found, indent=1))
        (args.out / "results.md").write_text(f"{text}\n\n## Every case\n\n{versus.details(rows)}\n")
        return text

    write()
    if rows:
        versus.plot(rows, args.out / "speed.png")
    if "kernels" not in args.skip:
        found["kernels"] = kernels.measure()
        sections["Kernels"] = kernels.summary(found["kernels"])
        write()
    if "service" not in args.skip:
        found["service"] = service.measure(rows, peers)
        sections["Service"] = service.summary(found["service"])
    print(f"\n{write()}\n\nWrote results.json, results.md and speed.png to {args.out}.")


main()
