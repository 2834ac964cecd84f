"""Whole analyses, from sources to folders of files: one recording, the demo, or a batch."""
