#!/usr/bin/env bash
# Sets up all that is needed, and runs pytest with the flags given. `-n0` runs the tests one at a time.
# With `--quick` first, it runs a selection from every stage of the pipeline, in under a minute.
set -euo pipefail
bin=$(bash "$(dirname "$0")/setup.sh" test)
cd "$(dirname "$0")/.."
export PATH=$bin:$PATH OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
if [[ ${1:-} == --quick ]]; then
    set -- "${@:2}" tests/{c37118,grid,journal,measurements,site} tests/test_{saved,textfiles}.py \
        tests/pdc/test_{alignment,quality}.py tests/estimation/test_{measurement_model,tracker}.py \
        tests/stability/test_{margin,long_term}.py tests/protection/test_{elements,logic,scheme,stages}.py \
        tests/outputs/test_{delivery,serial_message}.py tests/appliance/test_stored_formats.py \
        tests/cli/test_{cases,replay}.py
fi
exec python -m pytest --numprocesses auto --maxprocesses 4 "$@"
