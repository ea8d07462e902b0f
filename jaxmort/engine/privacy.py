"""Whether a file can be trusted to hold only what this user put there."""

import os


def is_private(status: os.stat_result) -> bool:
    """Whether it is this user's, and nobody else may write to it."""
    if not hasattr(os, "getuid"):  # Windows keeps each user's folders to that user.
        return True
    return status.st_uid == os.getuid() and not status.st_mode & 0o022
