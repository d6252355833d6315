#!/bin/sh
# Lint, type-check and test, with the tools in the given folder.
set -eu
bin=$1
"$bin/ruff" check .
"$bin/ruff" format --check --exclude '*.md' .
"$bin/mypy" &
# Meanwhile compile the solver and the bounds, which each test process would else do for itself.
"$bin/python" -c 'import fesom_xr; fesom_xr.synthetic().fesom.continue_(progress=False).fesom.report()'
# The two test processes fill the cores already.
OPENBLAS_NUM_THREADS=1 "$bin/pytest" -q --numprocesses 2 --dist worksteal
wait $!
