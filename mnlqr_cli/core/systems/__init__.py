"""Plants and controllers, and reading them from names, files and keys."""
