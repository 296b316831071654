#!/usr/bin/env bash
# Installs crfkit and its development tools into .venv, then runs the tests. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
[ -d .venv ] || python3 -m venv .venv
.venv/bin/pip install --quiet -e ".[dev]"
.venv/bin/pytest --numprocesses auto --dist loadgroup "$@"
