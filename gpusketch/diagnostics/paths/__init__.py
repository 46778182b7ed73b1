"""The self-test's shapes, one file a family of kernels.

Each has ``PATHS``, the named paths of each of its kinds, and ``DISTINCT_KINDS``, enough of those
kinds to reach all its kernels. A path is a function and its arguments after the setting.
"""
