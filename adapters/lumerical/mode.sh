#!/bin/sh
# Adapter: mode.sh SCRIPT.lsf
# Set MODE_APP if mode-solutions-app is not on PATH.
set -eu

# Without -trust-script, safe mode may keep the script from writing its results.
set -- "${MODE_APP:-mode-solutions-app}" -hide -trust-script -run "$1" -exit
if ! command -v "$1" >/dev/null; then
    echo "$1 was not found: put MODE's bin folder on PATH, or set MODE_APP" >&2
    exit 127
fi
# MODE needs a display even when hidden. The DISPLAY that a job inherits is dead on its node.
if command -v xvfb-run >/dev/null; then
    set -- xvfb-run --auto-servernum "$@"
elif [ -n "${SLURM_JOB_ID:-}" ] || [ -z "${DISPLAY:-}" ]; then
    export QT_QPA_PLATFORM="${QT_QPA_PLATFORM:-offscreen}"
fi

each_log() {
    for log in *.log; do
        case $log in
        stdout* | stderr*) ;;
        *) if [ -f "$log" ]; then "$1" "$log"; fi ;;
        esac
    done
}
set_aside() { mv -- "$1" "$1.old"; }
show() { cat -- "$1"; }

# A retry starts in the same folder, and must not be judged by the logs of the try before.
each_log set_aside
status=0
"$@" || status=$?
# MODE may exit with 0 after an error. Print its logs, so that fail_on and retry_on see them.
each_log show
exit "$status"
