"""Runs the benchmarks that docs/results.md marks, and puts what they print between their marks.

Usage: python benchmarks/results.py DATA [NAME...]
"""

import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs/results.md"


def main(data: str, *names: str) -> int:
    marked = re.findall(r"<!-- (\w+)\.py -->", PAGE.read_text())
    if unknown := set(names) - set(marked):
        sys.exit(f"{', '.join(sorted(unknown))}: not among {', '.join(marked)}")
    missed = False
    for name in names or marked:
        result = subprocess.run([sys.executable, HERE / f"{name}.py", data], stdout=subprocess.PIPE, text=True)
        print(result.stdout, flush=True)
        missed |= result.returncode != 0
        # A benchmark that misses a target exits with 2, and its figures still stand.
        if result.returncode in (0, 2):
            before, mark, rest = PAGE.read_text().partition(f"<!-- {name}.py -->\n")
            PAGE.write_text(f"{before}{mark}\n{result.stdout.strip()}\n\n{rest[rest.index('<!-- end -->') :]}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
