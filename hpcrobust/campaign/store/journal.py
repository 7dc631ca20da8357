"""The store's write-ahead log: a line for each change, on disk before anything acts on it.

A line is the CRC-32 of a JSON object, a space, and that object.
"""

import json
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, takewhile
from pathlib import Path
from typing import Any

from hpcrobust.campaign.store.rows import Checkpoint, Row
from hpcrobust.files import replace_file, sync_file


def read_journal(path: Path) -> Checkpoint:
    """Replay every line that is whole."""
    checkpoint = Checkpoint()
    for line in _whole_lines(path):
        checksum, _, text = line.partition(b" ")
        if not text or checksum != _checksum(text):
            checkpoint.intact = False
            continue
        change = json.loads(text)
        checkpoint.rows.update((row["id"], Row.from_dict(row)) for row in change["rows"])
        checkpoint.state = change.get("state", checkpoint.state)
        checkpoint.commits = change["commit"]
    return checkpoint


def _whole_lines(path: Path) -> Iterator[bytes]:
    with suppress(FileNotFoundError), path.open("rb") as file:
        # A line without its end was still being written, so it was never committed.
        for line in takewhile(lambda line: line.endswith(b"\n"), file):
            yield line[:-1]


def append_change(
    path: Path, commit: int, rows: Iterable[Row], state: dict[str, Any] | None
) -> None:
    """Add one change durably."""
    with path.open("ab") as file:
        file.write(_line(commit, rows, state))
        sync_file(file)


def rewrite_journal(path: Path, checkpoint: Checkpoint) -> None:
    """Replace the log with the shortest one that gives ``checkpoint``."""
    rows = (_line(0, [row], None) for row in checkpoint.rows.values())
    replace_file(path, chain(rows, [_line(checkpoint.commits, [], checkpoint.state)]), durable=True)


def _line(commit: int, rows: Iterable[Row], state: dict[str, Any] | None) -> bytes:
    change = {"commit": commit, "rows": [row.to_dict() for row in rows]}
    if state is not None:
        change["state"] = state
    text = json.dumps(change, separators=(",", ":")).encode()
    return b"%s %s\n" % (_checksum(text), text)


def _checksum(text: bytes) -> bytes:
    return b"%08x" % zlib.crc32(text)
