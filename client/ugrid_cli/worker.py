"""`ugrid worker`."""

import argparse
from pathlib import Path


def add_worker_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Every option is also an environment variable, such as UGRID_REDIS_URL."
    parser.add_argument("--redis-url", help="redis://[:password@]host:port; prefer the variable for a password")
    parser.add_argument("--device", help="auto (default), cpu, cuda or cuda:N")
    parser.add_argument("--backend", help="auto (default), numba, triton or torch")
    parser.add_argument(
        "--array-store", metavar="PLACE", help="a shared folder or s3://BUCKET/PREFIX, for large arrays"
    )
    parser.add_argument("--threads", type=int, help="for each worker's CPU kernels; default: its share of the cores")
    parser.add_argument("--model-dir", type=Path, help="a folder of further models")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_worker_options(parser)
    parser.add_argument("--check", action="store_true", help="exit 0 if a worker on this host is ready, else 1")


def run(args: argparse.Namespace) -> int:
    from ugrid_jobs import logs
    from ugrid_worker.main import is_ready, run_worker
    from ugrid_worker.settings import WorkerSettings

    settings = WorkerSettings.load(
        redis_url=args.redis_url,
        device=args.device,
        backend=args.backend,
        array_store=args.array_store,
        threads=args.threads,
        model_dir=args.model_dir,
    )
    if args.check:
        return 0 if is_ready(settings) else 1
    logs.configure(settings.log_level)
    run_worker(settings)
    return 0
