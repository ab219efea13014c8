"""Users' .npz and .mat files as named variables, each loaded only when it is needed.

Nothing is unpickled, or unpacked past a limit.
"""
