"""Which checks a site has passed, and with which settings. Arming asks for both."""

import json
import time
from pathlib import Path
from typing import Literal, get_args

from pydantic import ValidationError

from nosepoint.errors import InputError
from nosepoint.journal import format_1
from nosepoint.journal.events import provide_reserve
from nosepoint.journal.folder import journal_directory
from nosepoint.journal.latch import provide_latch
from nosepoint.journal.setup import Setup
from nosepoint.site.loader import LoadedSite
from nosepoint.site.outputs import OutputSettings
from nosepoint.writing import replacing

Check = Literal["commissioning", "selftest"]

_VERSION = 1


def _path(site: LoadedSite, check: Check) -> Path:
    return journal_directory(site) / f"passed-{check}.json"


def record_result(site: LoadedSite, check: Check, passed: bool) -> str | None:
    """A failure withdraws an earlier pass of the same settings. Returns a remark for the user, if any."""
    if "sps" not in site.settings.model_fields_set:
        return None
    try:
        path = _path(site, check)
        if passed:
            path.parent.mkdir(parents=True, exist_ok=True)
            provide_latch(path.parent)  # now, so that an armed start needs no free space
            provide_reserve(path.parent)
            record = {
                "version": _VERSION,
                "fingerprint": Setup.of(site).fingerprint,
                "time": time.time(),
                "outputs": site.settings.outputs.model_dump(mode="json"),
            }
            with replacing(path) as file:
                file.write(json.dumps(record).encode())
            return f"The pass is recorded in {path.parent}, and holds until the settings or the model change."
        if check not in missing_passes(site):
            path.unlink()
            return "The earlier pass is withdrawn: the site cannot be armed until it passes again."
    except (OSError, InputError) as error:
        return f"The result could not be recorded for arming: {error}"
    return None


def missing_passes(site: LoadedSite) -> list[Check]:
    known = [each for each in (Setup.of(site).fingerprint, format_1.fingerprint(site)) if each]
    return [check for check in get_args(Check) if _last_pass(site, check).get("fingerprint") not in known]


def outputs_have_passed(site: LoadedSite) -> bool:
    """Whether the last self-test to pass had these very outputs, whatever else has changed."""
    try:
        passed = OutputSettings.model_validate(_last_pass(site, "selftest").get("outputs"))
    except ValidationError:
        return False
    return passed == site.settings.outputs


def _last_pass(site: LoadedSite, check: Check) -> dict[str, object]:
    try:
        record = json.loads(_path(site, check).read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and record.get("version") == _VERSION else {}
