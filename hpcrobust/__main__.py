"""``python -m hpcrobust``, which batch jobs use because the script may not be on PATH."""

from hpcrobust.cli import main

raise SystemExit(main())
