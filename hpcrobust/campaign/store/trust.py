"""Whose campaign this is. Its study names code, and a campaign may have come from anybody."""

import json
import os
from pathlib import Path

from hpcrobust.campaign.store.layout import Layout
from hpcrobust.campaign.store.manifest import Manifest
from hpcrobust.campaign.store.solver.record import question_digests
from hpcrobust.campaign.store.study_folder import inode_of
from hpcrobust.errors import InputError
from hpcrobust.marks import has_mark, set_mark
from hpcrobust.study import Study

_OURS = "hpcrobust.photonics.systems:"


def remember_trust(layout: Layout, token: str, study: Study) -> bool:
    """Trust this folder, however it is renamed or edited, and any copy with the same code."""
    return all(set_mark("trusted", fact) for fact in (_place(layout, token), _code(token, study)))


def require_trust(
    layout: Layout, study: Study, *, trust: bool = False, runs_solver: bool = False
) -> None:
    """Raise ``InputError`` if this would run code that the user has not chosen to."""
    manifest = Manifest.read(layout)
    # Without a token nothing tells who started it, and to run its solver is what was asked for.
    code = _functions(study) + ["its solver"] * (runs_solver and bool(manifest.token))
    if trust:
        remember_trust(layout, manifest.token, study)
    elif code and not _is_trusted(layout, manifest, study):
        raise InputError(
            f"{layout.root} was started by someone else, or on another machine, and this would run "
            f"{' and '.join(code)}. If you trust that code, add --trust (in Python, trust=True)"
        )


def _is_trusted(layout: Layout, manifest: Manifest, study: Study) -> bool:
    if not manifest.token and layout.manifest.stat().st_uid == os.getuid():
        inode = manifest.directory_inode or inode_of(Path(manifest.directory))
        if inode and inode == inode_of(study.directory):
            return True
    return (bool(manifest.token) and has_mark("trusted", _place(layout, manifest.token))) or (
        has_mark("trusted", _code(manifest.token, study))
    )


def _functions(study: Study) -> list[str]:
    references = [study.system.python if study.system else "", study.run.method]
    return [each for each in references if ":" in each and not each.startswith(_OURS)]


def _place(layout: Layout, token: str) -> bytes:
    return f"{token} {inode_of(layout.root)}".encode()


def _code(token: str, study: Study) -> bytes:
    return json.dumps([token, _functions(study), question_digests(study)]).encode()
