"""Set-up files, protocols and voltage files."""
