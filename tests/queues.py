"""Looking at the test Slurm, and acting on it as its other users and its operators would."""

import subprocess

from toy import wait_until


def slurm_says(*words):
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


def queue(*filters):
    """The ids of the jobs in the queue."""
    return slurm_says("squeue", "--noheader", "--format=%i", *filters).split()


def occupy_all_nodes(command, partition="high"):
    """Queue a job on every core. In "high" it preempts all others."""
    options = ["--parsable", f"--partition={partition}", "--nodes=4", "--exclusive"]
    return slurm_says("sbatch", *options, "--output=/dev/null", f"--wrap={command}").strip()


def cancel_everything():
    def is_empty():
        if jobs := queue():
            subprocess.run(["scancel", "--quiet", *jobs])
        return not jobs

    wait_until(is_empty, "an empty queue")
