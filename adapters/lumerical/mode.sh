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
status=0
"$@" || status=$?

# MODE may exit with 0 after an error. Print its logs, so that fail_on and retry_on see them.
for log in *.log; do
    case $log in
    stdout.log | stderr.log) ;;
    *) if [ -f "$log" ]; then cat -- "$log"; fi ;;
    esac
done
exit "$status"
