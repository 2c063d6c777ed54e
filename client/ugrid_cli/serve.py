"""`ugrid serve`."""

import argparse
from pathlib import Path

from .worker import add_worker_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", help="default 127.0.0.1; any other needs UGRID_API_KEYS or --allow-anonymous")
    parser.add_argument("--port", type=int, help="default 8000; 0 picks a free one")
    parser.add_argument("--workers", type=int, metavar="N", help="default 1; 0 runs the API alone")
    parser.add_argument("--data-dir", type=Path, help="of the embedded store; default ~/.local/share/ugrid-solver")
    parser.add_argument("--allow-anonymous", action="store_true", default=None, help="listen widely without a key")
    add_worker_options(parser)


def run(args: argparse.Namespace) -> int:
    from .stack import StackSettings, run_stack

    own = ("host", "port", "workers", "data_dir", "allow_anonymous", "redis_url", "array_store", "threads")
    settings = StackSettings.load(**{name: getattr(args, name) for name in own})
    for_workers = {"UGRID_DEVICE": args.device, "UGRID_BACKEND": args.backend, "UGRID_MODEL_DIR": args.model_dir}
    return run_stack(settings, {name: str(value) for name, value in for_workers.items() if value})
