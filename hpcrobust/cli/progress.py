"""The progress display, which the commands share with ``hpcrobust.run``."""

from hpcrobust.campaign.controller.progress import show_progress as show_progress
