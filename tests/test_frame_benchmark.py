import pytest

from tools.benchmarks.speed import frames


def test_the_stages_of_the_frame_benchmark_add_up_to_the_frame(native, tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "FRAMES", 5)
    frames.record("case14", tmp_path, native)
    calls = iter(range(10**6))  # a clock that ticks once for each reading of it
    stages, whole, _ = frames.play(tmp_path, "native", calls.__next__)
    timed_calls = sum(map(len, frames.STAGES.values()))
    assert [stages[column] for column in frames.STAGES] == list(map(len, frames.STAGES.values()))
    assert whole == pytest.approx([sum(stages.values()) + timed_calls + 1] * 5)
