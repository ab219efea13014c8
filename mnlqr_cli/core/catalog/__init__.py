"""Systems by name or path: the built-in ones, the generated ones, and users' files."""
