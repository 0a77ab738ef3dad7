"""What `events` and `history` share."""

import re
from datetime import datetime, timezone
from pathlib import Path
from typing import Annotated

import typer

from nosepoint.errors import InputError
from nosepoint.journal.folder import journal_directory
from nosepoint.site.loader import load_site
from nosepoint.wording import quoted

SinceOption = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="From this time: 2026-01-31T14:00 (UTC unless told), or Unix seconds."),
]


def journal_of(site_path: Path) -> Path:
    return site_path if site_path.is_dir() else journal_directory(load_site(site_path))


def unix_time(text: str, option: str) -> float:
    written = text.strip().upper().removesuffix("UTC").strip().replace("Z", "+00:00")
    if re.fullmatch(r"(0|[0-9]{9,11})(\.[0-9]*)?", written):
        return float(written)
    try:
        moment = datetime.fromisoformat(written)
    except ValueError:
        raise InputError(f"{option}: cannot read {quoted(text)}. Write it as 2026-01-31T14:00.") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)).timestamp()
