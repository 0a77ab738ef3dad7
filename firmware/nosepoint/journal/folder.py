"""Where a site's journal lives, and how it is kept within its room."""

import os
from contextlib import suppress
from pathlib import Path

from nosepoint.errors import InputError
from nosepoint.site.loader import LoadedSite


def journal_directory(site: LoadedSite) -> Path:
    chosen = site.settings.journal.directory
    if site.path is not None:
        return site.path.absolute().parent / os.path.expanduser(chosen or f"{site.path.stem}.journal")
    if chosen is None:
        raise InputError("A site that is not a file needs `journal.directory`.")
    return Path(os.path.expanduser(chosen)).absolute()


def trim_oldest(sizes: dict[str, int], limit_bytes: float) -> None:
    """Deletes files, from the disk and from the front of `sizes`, until the rest fit. The last one stays."""
    total = sum(sizes.values())
    while total > limit_bytes and len(sizes) > 1:
        oldest = next(iter(sizes))
        total -= sizes.pop(oldest)
        with suppress(FileNotFoundError):
            os.unlink(oldest)
