from nosepoint.appliance.pmu_events import PmuEvents


def kinds(is_lost, frames=900):
    watch = PmuEvents()
    problems = ({"A": "missing"} if is_lost(frame) else {} for frame in range(frames))
    return [
        event.kind for frame, each in enumerate(problems) for event in watch.events(frame / 30, each, ("A",))
    ]


def test_occasional_losses_give_no_event_and_steady_losses_give_one():
    assert kinds(lambda frame: frame % 100 < 10) == []
    assert kinds(lambda frame: frame % 2) == ["pmu-failed"]
    assert kinds(lambda frame: frame < 600 and frame % 60 < 30) == ["pmu-failed", "pmu-recovered"]
