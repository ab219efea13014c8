"""A fit as text, as JSON, as a figure and as C."""
