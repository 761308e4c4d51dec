"""Users' files and weight files."""
