#!/bin/sh
# Lint, type-check and test, with the tools in the given folder.
set -eu
bin=$1
"$bin/ruff" check .
"$bin/ruff" format --check --exclude '*.md' .
"$bin/mypy" &
"$bin/pytest" -q --numprocesses 2 --dist worksteal
wait $!
