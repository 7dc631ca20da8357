#!/bin/sh
# Adapter: mode.sh SCRIPT.lsf
# Set MODE_APP if mode-solutions-app is not on PATH.
set -eu

set -- "${MODE_APP:-mode-solutions-app}" -hide -run "$1" -exit
if ! command -v "$1" >/dev/null; then
    echo "$1 was not found: put MODE's bin folder on PATH, or set MODE_APP" >&2
    exit 127
fi
# MODE needs an X server even when hidden, and compute nodes have none.
if [ -z "${DISPLAY:-}" ] && command -v xvfb-run >/dev/null; then
    set -- xvfb-run --auto-servernum "$@"
fi
exec "$@"
