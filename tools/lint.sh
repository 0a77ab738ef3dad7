#!/usr/bin/env bash
# Sets up all that is needed, and runs one linter from that environment, such as `tools/lint.sh mypy`.
set -euo pipefail
bin=$(bash "$(dirname "$0")/setup.sh" test lint)
PATH=$bin:$PATH exec "$@"
