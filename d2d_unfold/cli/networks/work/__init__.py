"""What the commands do once their flags are read. It is imported late, so --help is quick."""
