"""The store's write-ahead log: a line for each change, on disk before anything acts on it.

A line is the CRC-32 of a JSON object, a space, and that object.
"""

import json
import os
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hpcrobust.campaign.store.files import replace_file
from hpcrobust.campaign.store.rows import Checkpoint, Row


def read_journal(path: Path) -> Checkpoint:
    """Replay every line that is whole."""
    checkpoint = Checkpoint()
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return checkpoint
    # What follows the last line end was being written, so it was never committed.
    for line in data.split(b"\n")[:-1]:
        checksum, _, text = line.partition(b" ")
        if not text or checksum != _checksum(text):
            checkpoint.intact = False
            continue
        change = json.loads(text)
        checkpoint.rows.update((row["id"], Row.from_dict(row)) for row in change["rows"])
        checkpoint.state = change.get("state", checkpoint.state)
        checkpoint.commits = change["commit"]
    return checkpoint


def append_change(
    path: Path, commit: int, rows: Iterable[Row], state: dict[str, Any] | None
) -> None:
    """Add one change durably."""
    with path.open("ab") as file:
        file.write(_line(commit, rows, state))
        file.flush()
        os.fsync(file.fileno())


def rewrite_journal(path: Path, checkpoint: Checkpoint) -> None:
    """Replace the log with the shortest one that gives ``checkpoint``."""
    lines = [_line(0, [row], None) for row in checkpoint.rows.values()]
    lines.append(_line(checkpoint.commits, [], checkpoint.state))
    replace_file(path, b"".join(lines), durable=True)


def _line(commit: int, rows: Iterable[Row], state: dict[str, Any] | None) -> bytes:
    change = {"commit": commit, "rows": [row.to_dict() for row in rows]}
    if state is not None:
        change["state"] = state
    text = json.dumps(change, separators=(",", ":")).encode()
    return b"%s %s\n" % (_checksum(text), text)


def _checksum(text: bytes) -> bytes:
    return b"%08x" % zlib.crc32(text)
