"""`python -m benchmarks [NAME...]`: run each `bench_NAME.py`, whose `figures()` yields rows, and print the table."""

import pkgutil
import sys
from importlib import import_module
from pathlib import Path


def main():
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    known = [module.name.removeprefix("bench_") for module in modules if module.name.startswith("bench_")]
    names = sys.argv[1:] or known
    if unknown := set(names) - set(known):
        sys.exit(f"There is no benchmark {', '.join(unknown)}: choose from {', '.join(known)}.")
    print("| Measure | streamfuse | Peer | Result | Target |\n|---|---|---|---|---|")
    for name in names:
        for row in import_module(f"benchmarks.bench_{name}").figures():
            verdict = {None: "", True: ": met", False: ": **missed**"}[row.met]
            print(f"| {row.name} | {row.ours} | {row.peer} | {row.result} | {row.target}{verdict} |", flush=True)


if __name__ == "__main__":
    main()
