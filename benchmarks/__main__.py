"""Run every benchmark, or those named. Exits 1 if a target is missed."""

import importlib
import sys

SUITES = ("single_core", "start_up", "scaling", "antennas", "winds")


def main(names: list[str]) -> int:
    if unknown := set(names) - set(SUITES):
        sys.exit(f"unknown benchmark {unknown.pop()}; use one of {', '.join(SUITES)}")
    met = True
    for name in names or SUITES:
        suite = importlib.import_module(f"benchmarks.{name}")
        print(f"{name}: {str(suite.__doc__).splitlines()[0]}", flush=True)
        for row in suite.run():
            print(row, flush=True)
            met &= row.met
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
