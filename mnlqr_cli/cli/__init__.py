"""The command line. `main` defines it; each subcommand is a file, imported only when used."""
