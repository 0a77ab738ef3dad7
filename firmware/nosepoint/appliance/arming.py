"""What must hold before the outputs may be driven."""

from nosepoint.errors import InputError
from nosepoint.journal.arming_checks import missing_passes
from nosepoint.journal.latch import Latched
from nosepoint.site.loader import LoadedSite

_COMMANDS = {"commissioning": "check", "selftest": "selftest"}


def require_fit_to_arm(site: LoadedSite, latched: Latched | None) -> None:
    if site.settings.sps.mode != "armed":
        return
    name = site.path or "SITE"
    if site.network is None:
        raise _refusal(site, "a site with no network only alarms. Add 'network: ...', or use mode: shadow.")
    if missing := missing_passes(site):
        commands = " and ".join(f"`nosepoint {_COMMANDS[check]} {name}`" for check in missing)
        raise _refusal(site, f"these settings and this model must first pass {commands}.")
    if latched and latched.mode != "armed":
        raise _refusal(
            site,
            f"a trip in {latched.mode} mode is still latched, and would keep a real one from being sent. "
            f"Run `nosepoint reset {name}`.",
        )


def _refusal(site: LoadedSite, why: str) -> InputError:
    return site.file.error(["sps", "mode"], f"cannot be armed: {why}")
