"""The command line. `parser` defines it; each subcommand is a file, imported only when used."""
