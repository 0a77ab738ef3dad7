from nosepoint.cli._options import BackendOption, JsonOption, SiteArgument, open_backend
from nosepoint.cli._output import print_json, print_notes, with_progress
from nosepoint.errors import InputError
from nosepoint.grid.outage import parse_outage, single_outages
from nosepoint.protection.thresholds import Proposal, propose_thresholds
from nosepoint.site.loader import load_site
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.long_term import LOW_VOLTAGE_PU, has_slow_controls


def command(path: SiteArgument, backend: BackendOption = "auto", as_json: JsonOption = False) -> None:
    """Propose SPS thresholds from the worst outage of the site's case."""
    site = load_site(path)
    settings, network = site.settings, site.network
    if network is None:
        raise InputError(f"{path} has no network to take outages from. Add 'network: ...'.")
    listed = settings.contingencies.outages
    outages = single_outages(network) if listed is None else [parse_outage(one, network) for one in listed]

    study = CaseStudy(network, open_backend(backend), settings.margin, with_long_term=True)
    print_notes(study.notes)
    margin, long_term = study.margin(), study.long_term_margin().margin
    solved = list(with_progress(study.contingencies(outages), len(outages), "Outages"))
    proposal = propose_thresholds(long_term.lambda_max, solved, settings.sps)
    if as_json:
        worst = next(result for result in solved if result.outage == proposal.worst_outage)
        in_full = {
            "margin_percent": margin.margin_percent,
            "long_term_margin_percent": proposal.margin_percent,
            "worst_outage": str(proposal.worst_outage),
            "worst_margin_percent": worst.margin_percent,
            "worst_long_term_margin_percent": proposal.worst_margin_percent,
            "tripping_outages": list(map(str, proposal.tripping_outages)),
            "low_voltage_outages": list(map(str, proposal.low_voltage_outages)),
            "unsolved_outages": list(map(str, proposal.unsolved_outages)),
        }
        print_json(vars(proposal) | in_full)
    else:
        name = "long-term margin" if has_slow_controls(network) else "margin"
        print(_as_site_section(proposal, name, min(margin.margin_percent, proposal.margin_percent)))


def _as_site_section(proposal: Proposal, name: str, lower_percent: float) -> str:
    """YAML to paste, with the reasoning as comments. The alarm watches the lower of the two margins."""
    notes = [
        f"The case has a {name} of {proposal.margin_percent:.1f} %, "
        f"and {proposal.worst_margin_percent:.1f} % after its worst outage, {proposal.worst_outage}."
    ]
    if proposal.tripping_outages:
        notes += [
            f"Outages that would trip the scheme at this loading: {len(proposal.tripping_outages)}.",
            f"To recover from the worst, the stages must shed {proposal.shed_mw:.0f} MW "
            f"({proposal.shed_percent:.1f} %) if spread evenly, or less at the weak buses.",
        ]
    if sinking := proposal.low_voltage_outages:
        notes.append(f"Outages that settle below {LOW_VOLTAGE_PU} pu: {len(sinking)}, such as {sinking[0]}.")
    if lower_percent < proposal.alarm_below_percent:
        notes.append("The case as given is in alarm already.")
    if unsolved := proposal.unsolved_outages:
        notes.append(f"Outages with no answer, which may be worse: {len(unsolved)}, such as {unsolved[0]}.")
    return "\n".join(
        [
            *(f"# {note}" for note in notes),
            "sps:",
            f"  alarm_below_percent: {proposal.alarm_below_percent:g}  # one outage from the trip threshold",
            f"  trip_below_percent: {proposal.trip_below_percent:g}",
            f"  n1_alarm_below_percent: {proposal.n1_alarm_below_percent:g}",
        ]
    )
