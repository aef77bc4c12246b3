"""The `itcbf` command: argument parsing and printing."""
