"""Time copula-vae against its peers. docs/performance.md describes each benchmark."""

import argparse
import multiprocessing
import os
import platform
import sys
import time
from importlib import import_module, metadata
from pathlib import Path

from harness import Setup

from copula_vae.files import write_text

BENCHMARKS = (
    "solves",
    "reduced",
    "large_models",
    "solids",
    "training",
    "default_run",
    "diagnosis",
    "events",
    "decks",
    "spines",
    "cold_start",
    "monitoring",
    "zones",
    "reading",
    "identify",
    "identify_accuracy",
    "planning",
    "overview",
)
PACKAGES = ("copula-vae", "torch", "numba", "sbi", "emcee")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    parser.add_argument("--threads", type=int, default=min(2, os.cpu_count() or 1))
    parser.add_argument("--quick", action="store_true", help="only check that they run")
    parser.add_argument("--against", type=Path, help="another checkout, for `decks`")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"{', '.join(unknown)}: no such benchmark. Use {', '.join(BENCHMARKS)}.")
    if arguments.threads < 1:
        parser.error("--threads must be 1 or more.")
    setup = Setup(arguments.out.resolve(), arguments.threads, arguments.quick, arguments.against)
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS"), str(setup.threads))
    os.environ["CUDA_VISIBLE_DEVICES"] = ""
    os.environ.pop("COPULA_VAE_NOTIFY", None)  # simulated damage must alarm nobody
    setup.model_file.unlink(missing_ok=True)  # an earlier version may have trained it

    failed = []
    for name in arguments.names or BENCHMARKS:
        # A process each, so that none inherits another's memory, imports or global settings.
        process = multiprocessing.get_context("spawn").Process(target=measure, args=(name, setup))
        process.start()
        process.join()
        if process.exitcode:
            failed.append(name)
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


def measure(name: str, setup: Setup) -> None:
    """Prints each paragraph of a benchmark as it comes, and keeps NAME.md up to date."""
    start, paragraphs = time.perf_counter(), []

    def add(paragraph: str) -> None:
        paragraphs.append(paragraph)
        print(paragraph, end="\n\n", flush=True)
        write_text(setup.out / f"{name}.md", "\n\n".join(paragraphs) + "\n")

    benchmark = import_module(name)
    add(f"## {benchmark.__doc__.splitlines()[0].rstrip('.')}")
    if setup.quick:
        add("**Run with --quick: these figures mean nothing.**")
    for paragraph in benchmark.run(setup):
        add(paragraph)
    add(f"{machine()}; threads: {setup.threads}; took {time.perf_counter() - start:.0f} s.")


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    installed = {package.name: package.version for package in metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in PACKAGES if name in installed)
    processor = names[0] if names else platform.machine()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}"


if __name__ == "__main__":
    sys.exit(main())
