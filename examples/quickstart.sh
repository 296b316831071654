#!/usr/bin/env bash
# Installs crfkit into .venv, then trains, evaluates and tags on the sample.
set -euo pipefail
cd "$(dirname "$0")/.."
[ -d .venv ] || python3 -m venv .venv
.venv/bin/pip install --quiet -e .
.venv/bin/crfkit train ner examples/sample/train.conll
.venv/bin/crfkit evaluate model.crfkit examples/sample/test.conll
.venv/bin/crfkit tag model.crfkit examples/sample/news.txt --output-format inline
