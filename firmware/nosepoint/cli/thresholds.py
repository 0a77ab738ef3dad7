"""`nosepoint thresholds`: SPS settings proposed from the site's worst outage."""

from nosepoint.cli._options import BackendChoice, BackendOption, JsonOption, SiteArgument, open_backend
from nosepoint.cli._output import print_json, with_progress
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.estimation.state import State
from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.outage import parse_outage, single_outages
from nosepoint.protection.thresholds import Proposal, propose_thresholds
from nosepoint.site.loader import load_site
from nosepoint.stability.assessor import Assessor
from nosepoint.stability.contingencies import OutageStudy
from nosepoint.stability.slow_work import InlineScheduler


def command(
    path: SiteArgument, backend: BackendOption = BackendChoice.AUTO, as_json: JsonOption = False
) -> None:
    """Propose SPS thresholds from the worst outage of the site's case."""
    site = load_site(path)
    settings, network = site.settings, site.network
    if network is None:
        raise InputError(f"{path} has no network to take outages from. Add 'network: ...'.")
    listed = settings.contingencies.outages
    outages = single_outages(network) if listed is None else [parse_outage(one, network) for one in listed]

    assessor = Assessor(network, open_backend(backend), settings.margin, None, InlineScheduler())
    intact = assessor.assess(State(0.0, assessor.solver.power_flow(stored_point(network))))
    if intact.margin is None or intact.basis is None:
        raise NoSolutionError(intact.reason)
    results = OutageStudy(assessor.solver, intact.basis.point, intact.basis.growth).solve_all(outages)
    solved = list(with_progress(results, len(outages), "Outages"))
    proposal = propose_thresholds(intact.margin.lambda_max, solved, settings.sps.hysteresis_percent)
    if as_json:
        outages_as_text = {
            "worst_outage": str(proposal.worst_outage),
            "tripping_outages": list(map(str, proposal.tripping_outages)),
            "unsolved_outages": list(map(str, proposal.unsolved_outages)),
        }
        print_json(vars(proposal) | outages_as_text)
    else:
        print(_as_site_section(proposal))


def _as_site_section(proposal: Proposal) -> str:
    """YAML to paste, with the reasoning as comments."""
    notes = [
        f"The case has a margin of {proposal.margin_percent:.1f} %, "
        f"and {proposal.worst_margin_percent:.1f} % after its worst outage, {proposal.worst_outage}."
    ]
    if proposal.tripping_outages:
        notes += [
            f"Outages that would trip the scheme at this loading: {len(proposal.tripping_outages)}.",
            f"To recover from the worst, the stages must shed {proposal.shed_mw:.0f} MW "
            f"({proposal.shed_percent:.1f} %) if spread evenly, or less at the weak buses.",
        ]
    if proposal.margin_percent < proposal.alarm_below_percent:
        notes.append("The case as given is in alarm already.")
    if unsolved := proposal.unsolved_outages:
        notes.append(f"Outages with no answer, which may be worse: {len(unsolved)}, such as {unsolved[0]}.")
    return "\n".join(
        [
            *(f"# {note}" for note in notes),
            "sps:",
            f"  alarm_below_percent: {proposal.alarm_below_percent:g}  # one outage away from a trip",
            f"  trip_below_percent: {proposal.trip_below_percent:g}",
            f"  n1_alarm_below_percent: {proposal.n1_alarm_below_percent:g}",
        ]
    )
