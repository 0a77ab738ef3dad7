import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import partial

from nosepoint.appliance.appliance import Appliance
from nosepoint.appliance.logs import LOG_THREAD, json_line, logging_to, text_line
from nosepoint.appliance.reload import require_streams
from nosepoint.appliance.status import StatusQueue
from nosepoint.cli._console import HostOption, NoBrowserOption, PortOption, open_browser
from nosepoint.cli._instants import InstantTable
from nosepoint.cli._options import BackendOption, JsonOption, SiteArgument, open_backend
from nosepoint.cli._output import note, print_json
from nosepoint.console.host import Console
from nosepoint.console.listener import Listener, open_listener
from nosepoint.errors import InputError
from nosepoint.site.loader import LoadedSite, load_site
from nosepoint.stability.long_term import assumptions

log = logging.getLogger("nosepoint")


def command(
    site_path: SiteArgument,
    port: PortOption = None,
    host: HostOption = None,
    no_browser: NoBrowserOption = False,
    backend: BackendOption = "auto",
    as_json: JsonOption = False,
) -> None:
    """Run the appliance on the site's streams. SIGHUP reloads the site file, and SIGTERM stops it."""
    site = load_site(site_path)
    require_streams(site)
    opening, console_failure = _listener(site, host, port)
    with logging_to(partial(_write_log, as_json)), opening as listener:
        for text in (*site.notes, *(assumptions(site.network) if site.network else ())):
            log.warning("Note on the case: %s", text)
        kernels = open_backend(backend)
        with (
            Appliance(site, kernels) as appliance,
            _handling_signals(appliance),
            _console(appliance, listener, kernels.name, not no_browser),
        ):
            appliance.alarms.update("console", console_failure)
            work = partial(_print, appliance.subscribe(), as_json)
            printer = threading.Thread(target=work, name="nosepoint-print", daemon=True)
            printer.start()
            appliance.run()
        printer.join(2)
    if {thread.name for thread in threading.enumerate()} & {printer.name, LOG_THREAD}:
        os._exit(0)  # stuck on a pipe that nobody reads, which would make Python abort as it shuts down


def _listener(
    site: LoadedSite, host: str | None, port: int | None
) -> tuple[AbstractContextManager[Listener | None], str | None]:
    """Asking for an address overrides `console.enabled`. An armed site does without, and is told why."""
    if not (site.settings.console.enabled or host is not None or port is not None):
        return nullcontext(), None
    try:
        return closing(open_listener(site, host, port)), None
    except (InputError, OSError) as error:
        if site.settings.sps.mode != "armed":
            raise
        return nullcontext(), str(error)


def _console(
    appliance: Appliance, listener: Listener | None, backend: str, browse: bool
) -> AbstractContextManager[object]:
    """Frames do not wait for it to start."""
    if listener is None:
        return nullcontext()
    log.info("%s", listener.announcement)
    if browse:
        open_browser(listener.url)
    return Console(appliance, listener, backend)


def _write_log(as_json: bool, record: logging.LogRecord) -> None:
    if as_json:
        print(json_line(record), file=sys.stderr)
    else:
        note(text_line(record))


@contextmanager
def _handling_signals(appliance: Appliance) -> Iterator[None]:
    actions = {signal.SIGINT: appliance.stop, signal.SIGTERM: appliance.stop, signal.SIGHUP: appliance.reload}
    before = {
        number: signal.signal(number, lambda got, _: actions[signal.Signals(got)]()) for number in actions
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _print(statuses: StatusQueue, as_json: bool) -> None:
    table, dropped = InstantTable(), 0
    try:
        for status in statuses:
            if statuses.dropped > dropped:
                log.warning("Standard output fell behind by %d lines.", statuses.dropped - dropped)
                dropped = statuses.dropped
            if as_json:
                print_json(status.line())
            else:
                table.show(status.instant)
    except OSError as error:
        log.warning("Standard output is gone (%s). Protection carries on.", error)
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the flush at exit
    finally:
        statuses.close()
