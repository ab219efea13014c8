"""The report of `mnlqr reproduce`."""
