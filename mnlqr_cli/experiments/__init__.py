"""Experiments, from the command line's overrides to stored rows.

overrides ─► configs ─► a plan ─► jobs ─► iterations
             config/   planning/  running/  learning/
"""
