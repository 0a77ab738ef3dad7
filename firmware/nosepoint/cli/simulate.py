from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from nosepoint.c37118.addresses import local_url
from nosepoint.cli._interrupts import until_interrupted
from nosepoint.cli._options import BackendOption, JsonOption, open_backend
from nosepoint.cli._output import note, print_json, print_notes, with_progress
from nosepoint.cli._overwriting import ForceOption, refuse_to_overwrite
from nosepoint.errors import InputError
from nosepoint.simulation import recording
from nosepoint.simulation.feed import Feed
from nosepoint.simulation.playback import Frame, Simulation
from nosepoint.simulation.reader import load_scenario
from nosepoint.simulation.relay import Relay
from nosepoint.site.generate import case_reference, site_yaml
from nosepoint.wording import listed

_ROW = "{:>8}  {:>13}  {:>11}  {:>11}  {:>9}  {}"


def command(
    scenario_path: Annotated[Path, typer.Argument(metavar="SCENARIO", help="The scenario file.")],
    record: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write a recording, its site and its true margins.")
    ] = None,
    site: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the site file here.")] = None,
    host: Annotated[str, typer.Option(help="The address to serve on.")] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port to serve on; 0 takes a free one.")
    ] = 4712,
    wait: Annotated[bool, typer.Option(help="Start once every stream has a client.")] = True,
    trip_port: Annotated[
        str | None, typer.Option(metavar="DEVICE", help="Obey trips from this serial port.")
    ] = None,
    trip_link: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Obey trips from a new pseudo-terminal, linked here.")
    ] = None,
    force: ForceOption = False,
    backend: BackendOption = "auto",
    as_json: JsonOption = False,
) -> None:
    """Play a scenario: serve its PMUs as C37.118 and obey trips, or write a recording."""
    if trip_port and (trip_link or record):
        raise InputError("--trip-port goes with neither --trip-link nor --record. Drop one of them.")
    if record and not port:
        raise InputError("A recording's site file needs a real port, not 0. Drop --port.")
    site = site or (record and record / recording.SITE)
    recorded = [record / recording.RECORDING, record / recording.TRUTH] if record else []
    if site and site.resolve() in map(Path.resolve, recorded):
        raise InputError(f"--site {site} is a file of the recording itself. Choose another name.")
    loaded, kernels = load_scenario(scenario_path), open_backend(backend)
    print_notes(loaded.network.notes)
    simulation = loaded.start(kernels)
    if record:
        record.mkdir(parents=True, exist_ok=True)
    for path in (site, *recorded):
        refuse_to_overwrite(path, force)
    link = str(trip_link.absolute()) if trip_link else None
    trips: list[dict[str, float]] = []
    count = 0
    with until_interrupted(), ExitStack() as stack:
        if record:
            _write_site(simulation, site, local_url("tcp", host, port), link)
            frames = with_progress(recording.record(simulation, record), simulation.frame_count, "Recording")
        else:
            relay = stack.enter_context(closing(Relay(trip_port, trip_link))) if trip_port or link else None
            feed = stack.enter_context(closing(Feed(simulation, host, port)))
            url = local_url("tcp", host, feed.server.port)
            _write_site(simulation, site, url, link)
            ids = ", ".join(str(layout.stream_id) for layout in simulation.pmus.layouts)
            waiting = " Waiting for a client." if wait else ""
            note(f"Serving at {url}, IDCODE {ids}.{waiting}")
            frames = _serve(simulation, feed, relay, wait, trips)
        for frame in frames:
            if not (as_json or record) and count % simulation.scenario.pmus.frames_per_second == 0:
                _print_row(simulation, frame, with_headings=not count)
            count += 1
    collapsed_at_s = simulation.collapsed_at_s
    if as_json:
        outcome = {"frames": count, "collapsed": collapsed_at_s is not None, "collapsed_at_s": collapsed_at_s}
        print_json(outcome | {"trips": trips, "shed_mw": simulation.grid.shed_mw, "backend": kernels.name})
        return
    ending = "did not collapse" if collapsed_at_s is None else f"collapsed at {collapsed_at_s:.2f} s"
    print(f"{count} frames. The grid {ending}.")
    if record:
        note(f"Next: nosepoint replay {site} {record / recording.RECORDING}")


def _write_site(simulation: Simulation, path: Path | None, url: str, trip_port: str | None) -> None:
    if path:
        site = recording.matching_site(simulation, url, trip_port)
        site["network"] = case_reference(simulation.scenario.network, path)
        site |= {key: case_reference(name, path) for key, name in simulation.scenario.control_files.items()}
        path.write_text(site_yaml(site), "utf-8")


def _serve(
    simulation: Simulation, feed: Feed, relay: Relay | None, wait: bool, trips: list[dict[str, float]]
) -> Iterator[Frame]:
    while wait and not feed.wait_for_clients(0.02):
        if relay:
            relay.poll()  # answers a self-test
    for frame in feed.play():
        for trip in relay.poll() if relay else ():
            simulation.grid.obey(trip)
            trips.append({"time_s": frame.time_s, "stage": trip.stage})
            note(f"Trip of stage {trip.stage} at {frame.time_s:.2f} s.")
        yield frame


def _print_row(simulation: Simulation, frame: Frame, with_headings: bool) -> None:
    if with_headings:
        print(_ROW.format("time s", "true margin %", "long-term %", "lowest V pu", "shed MW", "").rstrip())
    grid = simulation.grid
    margins = grid.true_margin(), grid.true_long_term_margin()
    percents = (f"{margin.margin_percent:.2f}" if margin else "unknown" for margin in margins)
    cells = f"{frame.time_s:.0f}", *percents, f"{frame.lowest_voltage_pu:.3f}", f"{grid.shed_mw:.0f}"
    limited = f"field limited at {listed(grid.limited_buses)}" if grid.limited_buses else ""
    print(_ROW.format(*cells, "disturbed" if frame.disturbed else limited).rstrip(), flush=True)
