"""`ugrid train`."""

import argparse
import shlex
import sys
from pathlib import Path

from ugrid_protocol.problem import EQUATIONS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, help="NAME.safetensors; requests pick it by NAME")
    parser.add_argument(
        "--architecture",
        choices=["ugrid", "ugrid-volume", "ugrid-media", "ugrid-paper"],
        help="default: ugrid, or that of --init",
    )
    parser.add_argument("--equation", choices=list(EQUATIONS), help="default: that of --data or --init, or poisson")
    parser.add_argument("--data", type=Path, metavar="DIR", help="fine-tune on the problem files in this folder")
    parser.add_argument("--init", metavar="MODEL", help="start from this file or shipped model")
    parser.add_argument("--resume", action="store_true", help="go on from the checkpoint beside the output")
    parser.add_argument("--steps", type=int, default=0)
    parser.add_argument("--sizes", type=int, nargs="+", default=[], metavar="N", help="sides of the generated grids")
    parser.add_argument("--batch", type=int, default=0)
    parser.add_argument("--unroll", type=int, default=0, help="iterations that the loss looks through")
    parser.add_argument("--learning-rate", type=float, default=0.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--ragged", type=float, default=0.0, metavar="SHARE", help="of donuts with a noisy outline")
    parser.add_argument("--power", type=float, default=2.0, help="in ugrid-paper's loss; more favours the worst case")
    parser.add_argument("--outlines", action="store_true", help="train ugrid on large smooth shapes, for fine grids")
    parser.add_argument("--device", default="cpu", help="cpu or cuda")


def run(args: argparse.Namespace) -> int:
    from ugrid_core.backends.select import require_device
    from ugrid_core.models.files import SUFFIX, load_model
    from ugrid_core.models.registry import SHIPPED, Registry
    from ugrid_core.training import Recipe, train

    problems = init = None
    if args.data:
        from ugrid_client.files import load_folder

        problems = list(load_folder(args.data).values())
    if args.init:
        shipped = SHIPPED / f"{args.init}{SUFFIX}"
        init = load_model(shipped if "/" not in args.init and shipped.exists() else Path(args.init))
    architecture = args.architecture or (init.architecture if init else "ugrid")
    equation = args.equation or (problems[0].equation if problems else init.equation if init else "poisson")
    if problems and not init:
        init = Registry().default(architecture, equation)
    names = ("steps", "batch", "unroll", "learning_rate", "seed", "ragged", "power", "outlines")
    numbers = {name: getattr(args, name) for name in names}
    recipe = Recipe(architecture, equation, sizes=tuple(args.sizes), **numbers)
    model = train(
        recipe,
        args.output,
        init=init,
        problems=problems,
        resume=args.resume,
        device=require_device(args.device),
        command=shlex.join(["ugrid", *sys.argv[1:]]),
    )
    figures = model.validation
    print(
        f"Wrote {args.output}. On {figures['problems']} {'unseen' if figures['held_out'] else 'training'} problems "
        f"an iteration multiplies the residual by {figures['residual_factor']} "
        f"(before: {figures['residual_factor_before']})."
    )
    if figures["residual_factor"] >= figures["residual_factor_before"]:
        print("That is no gain, so do not use it. Try more steps, or a lower --learning-rate.", file=sys.stderr)
    return 0
