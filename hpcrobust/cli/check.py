"""``hpcrobust check``"""

import argparse
from pathlib import Path

HELP = "Validate a study and run its solver once."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", type=Path, help="the study file")
    parser.add_argument("--slurm", action="store_true", help="also test the Slurm request")
    parser.add_argument("--keep", action="store_true", help="keep the solver's folder")


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust.cli.rehearsal import rehearse
    from hpcrobust.cluster.request import with_site_prologue
    from hpcrobust.optimize.optimizer import Optimizer
    from hpcrobust.simulators import check_runnable
    from hpcrobust.study import Study

    study = Study.from_file(arguments.study)
    # The prologue may come from the site file, and may be what provides the solver.
    study_with_site = with_site_prologue(study, required=arguments.slurm)
    check_runnable(study_with_site)
    Optimizer(study)  # raises if the method does not fit the study
    goal = study.objective
    goals = ", ".join(f"{each.sense} {each.formula.text}" for each in goal.goals)
    print(f"{arguments.study} is valid: {goals} ({goal.measure})")
    if arguments.slurm:
        from hpcrobust.cluster.preflight import check_request

        check_request(study)
        print("Slurm accepts the request.")
    rehearse(study_with_site, keep=arguments.keep)
    return 0
