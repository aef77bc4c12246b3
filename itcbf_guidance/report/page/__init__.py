"""The HTML report. This is the only importer of matplotlib."""
