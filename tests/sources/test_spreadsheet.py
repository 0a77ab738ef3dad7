import re
from datetime import datetime, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nosepoint.errors import InputError
from nosepoint.sources.frame_rate import frame_rate
from nosepoint.sources.recordings import read_recordings
from nosepoint.sources.spreadsheet.cells import read_number
from nosepoint.sources.spreadsheet.times import DATE_ORDER_VARIABLE
from nosepoint.textfiles import MAX_LINE_CHARACTERS
from tests.c37118.support import count_and_peak_bytes
from tests.sources.damage import read_damaged

START_S = int(datetime(2024, 3, 25, 14, 5, 9, tzinfo=timezone.utc).timestamp())
START_NS = START_S * 10**9
HEADING = "Timestamp,VALPM:Magnitude,VALPM:Angle,IAPM:Magnitude,IAPM:Angle,Frequency\n"
SEL = HEADING + "".join(
    f"2024/03/25 14:05:09.{20 * k:03},132790.5,-30.25,410.5,12.5,50.01\n" for k in range(4)
)


@pytest.fixture
def read(tmp_path):
    def written_and_read(text, name="north.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return list(read_recordings([tmp_path / name]))

    return written_and_read


def polar(magnitude, degrees):
    return magnitude * np.exp(1j * np.radians(degrees))


def assert_is_sel(samples):
    assert [sample.time_ns - START_NS for sample in samples] == [0, 20e6, 40e6, 60e6]
    for sample in samples:
        assert sample.phasors == pytest.approx([polar(132790.5, -30.25), polar(410.5, 12.5)], rel=1e-12)
        assert sample.frequency_hz == [50.01]
    layout = samples[0].layout
    assert (layout.frames_per_second, layout.stations[0].nominal_hz) == (50, 50)
    assert layout.stations[0].phasor_kinds == ("voltage", "current")


def test_alsetlab(test_data):
    samples = list(read_recordings([test_data / "recordings" / "alsetlab_format_a.csv"]))
    assert (len(samples), samples[0].layout.frames_per_second) == (4443, 30)
    assert samples[0].layout.stations[0].phasor_kinds == ("current", "voltage")
    assert samples[0].phasors == pytest.approx(
        [polar(217.6677, 102.7747), polar(200274.9, 75.21793)], rel=1e-12
    )
    lost = np.round(np.diff([sample.time_ns for sample in samples]) * 30e-9) - 1
    assert (np.count_nonzero(lost), lost.sum()) == (9, 742)
    assert not any(sample.status for sample in samples)


@pytest.mark.parametrize(("name", "rows"), [("B90", 164), ("FG", 163)])
def test_micro_pmu(test_data, name, rows):
    samples = list(read_recordings([test_data / "recordings" / f"lbnl_2019-01-21_{name}.csv"]))
    layout = samples[0].layout
    assert (len(samples), layout.frames_per_second, samples[0].time_ns) == (rows, 120, 1548092093749999971)
    assert layout.stations[0].phasor_names == ("C1", "C2", "C3", "L1", "L2", "L3")
    volts = np.abs([sample.phasors[3:] for sample in samples])
    assert (volts / volts[0]).min() == pytest.approx(0.30, abs=0.01)
    if name == "B90":
        assert samples[0].phasors[3] == pytest.approx(polar(283.41898, 133.68411), rel=1e-6)


@pytest.mark.parametrize("gap", [".", "NA", "N/A", "NaN", "Bad", "#VALUE!", ""])
def test_jsis_counts_from_the_time_in_its_name_and_gaps_are_unknown(read, gap):
    first, second = read(
        "Time,B1.VPM,B1.VPA,B1.IPM,B1.IPA,B1.F,B1.P\nType,VPM,VPA,IPM,IPA,F,P\nSecond,kV,Deg,Amp,Deg,Hz,MW\n"
        "Time,Bus voltage,Its angle,Line,Its angle,Frequency,Power\n"
        f"0,132.5,10,400,-20,60.01,5\n0.033333,{gap},10,400,-20,{gap},5\n",
        "NORTH_20240325_140509.csv",
    )
    station = first.layout.stations[0]
    assert station.name == "NORTH"
    assert (station.phasor_names, station.analog_names) == (("B1.VP", "B1.IP"), ("B1.P",))
    assert (first.time_ns, first.layout.frames_per_second) == (START_NS, 30)
    assert first.phasors == pytest.approx([polar(132500, 10), polar(400, -20)])
    assert np.isnan([second.phasors[0], second.frequency_hz[0]]).all()
    assert second.phasors[1] == first.phasors[1]


def test_jsis_names_need_not_say_what_the_type_row_says(read):
    (sample,) = read(
        "Time,North,North phi,Line,Line\nType,VPM,VPA,IPM,IPA\nSecond,V,Rad,kA,Deg\n0,100,1,2,90\n"
    )
    assert sample.phasors == pytest.approx([100 * np.exp(1j), 2000j])


def test_jsis_pairs_by_name_and_type_before_it_pairs_by_place(read):
    (sample,) = read("Time,Line,Line,Line,Line\nType,VPM,IPM,VPA,IPA\nSecond,V,A,Deg,Deg\n0,100,2,10,90\n")
    assert sample.phasors == pytest.approx([polar(100, 10), 2j])


@pytest.mark.parametrize(
    ("types", "units"), [("VPM,VPM,VPA,VPA", "V,V,Deg,Deg"), ("VPA,VPM,VPA,VPM", "Deg,V,Deg,V")]
)
def test_jsis_never_gives_a_magnitude_its_neighbour_s_angle(read, types, units):
    with pytest.raises(InputError, match="line 1: which magnitude does 'c3' belong to"):
        read(f"Time,c1,c2,c3,c4\nType,{types}\nSecond,{units}\n0,1,2,3,4\n")


def test_a_phase_letter_is_not_taken_for_a_part(read):
    (sample,) = read("Time,Mag V A,Angle V A [deg],Mag V B,Angle V B [deg]\n0.5,1,0,2,90\n")
    assert sample.layout.stations[0].phasor_names == ("V A", "V B")
    assert sample.phasors == pytest.approx([1, 2j])


def test_phasorpoint_angles_are_radians(read):
    (sample,) = read(f"ts,f,dfdt,v_N_m,v_N_a,i_N_m,i_N_a\n{START_S}000,49.9,0.02,230000,0.5,400,-1.5\n")
    assert sample.phasors == pytest.approx([230000 * np.exp(0.5j), 400 * np.exp(-1.5j)])
    assert (sample.time_ns, sample.frequency_hz, sample.rocof_hz_per_s) == (START_NS, [49.9], [0.02])


def test_a_negative_magnitude_is_unknown(read):
    (sample,) = read("Time,VoltageMag,VoltageAng,Real Current,Imag Current\n0.5,-9999,0,-3,4\n")
    assert sample.phasors == pytest.approx([complex("nan"), -3 + 4j], nan_ok=True)


def test_rectangular_parts_and_a_row_of_units(read):
    (sample,) = read("Time,Real Voltage,Imag. Voltage,Real Power\ns,kV,kV,MW\n0.5,3,-4,7\n")
    assert (sample.phasors, sample.analogs) == ([3000 - 4000j], [7])


def test_stations_side_by_side_keep_their_own_frequency_and_status(read):
    heading = ",".join(f"{name}:V:Magnitude,{name}:V:Angle,{name}:Frequency,{name}:Status" for name in "AB")
    (sample,) = read(f"Time,{heading}\n{START_S},1,0,60.1,00 00,2,0,59.9,0x2000\n")
    assert [station.name for station in sample.layout.stations] == ["A", "B"]
    assert (sample.frequency_hz.tolist(), sample.status.tolist()) == ([60.1, 59.9], [0, 0x2000])


def test_a_status_that_names_no_station_speaks_for_all_without_their_own(read):
    heading = ",".join(f"{name}:V:Magnitude,{name}:V:Angle" for name in "ABC")
    (sample,) = read(f"Time,Status,{heading},A:Status\n0.5,0x8000,1,0,1,0,1,0,0x2000\n")
    assert sample.status.tolist() == [0x2000, 0x8000, 0x8000]


def test_terminals_that_take_turns_are_separate_streams(read):
    rows = "".join(f"{START_S + k / 10},{terminal},{terminal}00,0\n" for k in range(3) for terminal in (1, 2))
    samples = read("Timestamp,TermID,VoltageMag,VoltageAng\n" + rows)
    named = [(sample.layout.stations[0].name, sample.phasors[0]) for sample in samples]
    assert named == [("Terminal 1", 100), ("Terminal 2", 200)] * 3
    assert samples[0].layout.stream_id != samples[1].layout.stream_id
    assert samples[0].layout.frames_per_second == 10


def test_long_terminal_numbers_stay_apart(read):
    samples = read("Time,PMU ID,VoltageMag,VoltageAng\n0.5,10000001,1,0\n0.5,10000002,2,0\n")
    assert [s.layout.stations[0].name for s in samples] == ["Terminal 10000001", "Terminal 10000002"]


@pytest.mark.parametrize("by_time", [False, True])
def test_rows_sorted_by_terminal_are_merged_by_time(read, by_time):
    rows = [(k / 10, terminal) for terminal in "ABC" for k in range(100)]
    lines = [f"{time},{terminal},1,0\n" for time, terminal in (sorted(rows) if by_time else rows)]
    samples = read("Time,Station,VoltageMag,VoltageAng\n" + "".join(lines))
    assert [(sample.time_ns / 1e9, sample.layout.stations[0].name) for sample in samples] == sorted(rows)


def test_last_columns_with_blank_headings_are_left_out(read):
    (sample,) = read("Time,VA Magnitude [V],VA Angle [deg],  ,\n2024-03-25 14:05:09,132790,20.5,0,1\n")
    assert (sample.time_ns, sample.phasors) == (START_NS, pytest.approx([polar(132790, 20.5)]))


@pytest.mark.parametrize(
    ("name", "kind"),
    [("Victoria I", "current"), ("Ipswich V", "voltage"), ("i_bay_v1", "current"), ("V_BUS_I", "voltage")],
)
def test_a_word_says_more_about_the_kind_than_a_first_letter(read, name, kind):
    (sample,) = read(f"Time,{name} Mag,{name} Ang [deg]\n0.5,1,0\n")
    assert sample.layout.stations[0].phasor_kinds == (kind,)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["1000", "0000"], [0x1000, 0]),
        (["8192", "A000", "10"], [0x8192, 0xA000, 0x10]),
        (["1000", "0", "8192"], [1000, 0, 8192]),
        (["8192", "0x2000", "20 00"], [8192] * 3),
        (["0800", "Good", "0x1"], [0x800, 0, 1]),
    ],
)
def test_a_column_of_words_is_in_one_base(read, cells, words):
    rows = "".join(f"0.{k}1,1,0,{cell},{cell}\n" for k, cell in enumerate(cells))
    samples = read("Time,VoltageMag,VoltageAng,Status,Digitals\n" + rows)
    assert [s.digital_words[0] for s in samples] == [s.status[0] for s in samples] == words


@pytest.mark.parametrize(
    ("heading", "early", "late", "message"),
    [
        ("v_N_m,v_N_a", "1,3", "1,120", "unit of 'v_N_a' is unclear"),
        ("VoltageMag,VoltageAng,Digitals", "1,0,1000", "1,0,00FF", "line 2002: '00FF'.* hexadecimal"),
    ],
)
def test_a_late_row_that_contradicts_the_first_ones_is_refused(read, heading, early, late, message):
    rows = "".join(f"{k / 10},{early if k < 2000 else late}\n" for k in range(2001))
    with pytest.raises(InputError, match=message):
        read(f"Time,{heading}\n{rows}")


@pytest.mark.parametrize("cells", [",0", "Bad,0", "0,", "7000000,0"])
def test_an_unknown_status_or_digital_word_marks_the_row_invalid(read, cells):
    rows = read(f"Time,VoltageMag,VoltageAng,Status,Digitals\n0.1,1,0,0,0\n0.2,1,0,{cells}\n")
    assert [row.status for row in rows] == [[0], [0x8000]]


def test_a_digital_column_that_is_never_filled_invalidates_nothing(read):
    assert read("Time,VoltageMag,VoltageAng,Digitals\n0.1,1,0,\n")[0].status == [0]


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text,
        lambda text: text.replace(",", "\t"),
        lambda text: text.replace(",", " | "),
        lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", ";").replace(".", ",").replace("132790", "132.790"),
        lambda text: re.sub(r"[^,\n]+", lambda cell: '"' + cell[0].replace(".", ",") + '"', text),
        lambda text: text.replace("132790.5", '"132,790.5"').replace("-30", "−30"),
        lambda text: text.replace("132790.5", "1.327905E+05"),
        lambda text: text.replace(",", ";").replace("12.5", "12,5"),
        str.upper,
        str.lower,
        lambda text: "Export, from relay 7\n\n,,,\n" + text.replace("\n", "\n,,,,,\n\n"),
        lambda text: text.replace("\n", ",,\r\n"),
        lambda text: text.replace("\n", "\r").rstrip(),
        lambda text: text.replace("\n2024/03/25 14:05:09.040", f"\n{HEADING}2024/03/25 14:05:09.040"),
        lambda text: text.replace("Timestamp", "Date,Time").replace("25 14", "25,14"),
        lambda text: text.replace("Timestamp", "Time (America/New_York)").replace(" 14:", " 10:"),
        lambda text: "\n".join(f"{row or ''},{line}" for row, line in enumerate(text.splitlines())),
    ],
)
def test_a_file_saved_another_way_reads_the_same(read, resave):
    assert_is_sel(read(resave(SEL)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_encoding(read, encoding):
    assert_is_sel(read(SEL.replace("Angle", "Angle [°]"), encoding=encoding))


@pytest.mark.parametrize(
    "spelling",
    [
        *("2024-03-25T14:05:09.{}Z", "2024-03-25 19:35:09.{}+05:30", "2024-03-25 09:05:09.{} -0500"),
        *("25.03.2024 14:05:09.{}", "25/03/2024 14:05:09.{}", "3/25/24 2:05:09.{} PM"),
        "2024-03-25 14:05:09.{} UTC",
        *("25-Mar-2024 14:05:09.{}000000", '"Monday, March 25, 2024 14:05:09.{}"'),
        *(f"{START_S}.{{}}", f"{START_S}{{}}", f"{START_S}{{}}000", f"{START_S}{{}}000000"),
    ],
)
def test_time_spellings(read, spelling):
    assert_is_sel(read(re.sub(r"2024/03/25 14:05:09\.(\d+)", lambda time: spelling.format(time[1]), SEL)))


@pytest.mark.parametrize(("zone", "hours"), [("", 0), ("(UTC+02:00)", 2), ("(America/New_York)", -4)])
def test_spreadsheet_day_numbers_are_on_the_clock_of_their_heading(read, zone, hours):
    days = "".join(f"{25569 + hours / 24 + (START_S + k / 50) / 86400:.11f},1,0\n" for k in range(3))
    times = [sample.time_ns - START_NS for sample in read(f"Time {zone},VoltageMag,VoltageAng\n{days}")]
    assert times == pytest.approx([0, 20e6, 40e6], abs=2000)


@pytest.mark.parametrize(
    ("heading", "hour"),
    [("yyyy/mm/dd hh:mm:ss.000", 14), ("YYYY-MM-DD HH:mm:ss UTC-5", 9), ("Europe/Oslo hh:mm:ss.fff", 15)],
)
def test_a_heading_may_give_a_format_and_a_zone(read, heading, hour):
    assert_is_sel(read(SEL.replace("Timestamp", f"Time ({heading})").replace(" 14:", f" {hour}:")))


@pytest.mark.parametrize("heading", ["Date (UTC-5),Time", "Date,Time (UTC-5)", "Date (UTC-5),Time (UTC-5)"])
def test_the_zone_may_stand_over_the_date_or_the_time(read, heading):
    assert_is_sel(read(SEL.replace("Timestamp", heading).replace(" 14:", ",09:")))


@pytest.mark.parametrize(("time_mark", "volts"), [(".", "100,5"), (",", "100.5"), (",", "100")])
def test_times_have_a_decimal_mark_of_their_own(read, time_mark, volts):
    rows = "".join(f"{k / 10:.3f}".replace(".", time_mark) + f";{volts};0\n" for k in range(15))
    samples = read("Time;VoltageMag;VoltageAng\n" + rows)
    assert [sample.time_ns for sample in samples] == [k * 10**8 for k in range(15)]


@pytest.mark.parametrize("heading", ["Unix timestamp", "milliseconds since epoch", "ms, UTC"])
def test_a_heading_may_describe_unix_time(read, heading):
    assert read(f'"Time ({heading})",VoltageMag,VoltageAng\n{START_S}000,1,0\n')[0].time_ns == START_NS


def test_an_ambiguous_date_is_asked_about_and_then_read(read, monkeypatch):
    text = SEL.replace("2024/03/25", "03/04/2024")
    with pytest.raises(InputError, match=f"line 2: .*2024-03-04 or 2024-04-03.*{DATE_ORDER_VARIABLE}"):
        read(text)
    monkeypatch.setenv(DATE_ORDER_VARIABLE, "dmy")
    assert read(text)[0].time_ns == (START_S + 9 * 86400) * 10**9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SEL.replace("410.5", "41O.5"), "line 2: '41O.5' under 'IAPM:Magnitude'"),
        (SEL.replace("132790.5", "132790,5"), "line 2: 7 cells, where line 1 names 6"),
        (SEL.replace("\n", ",,\n").replace("410.5", "410,5", 1), "line 2: 9 cells"),
        (SEL.replace("132790.5", '"1,32,790.5"'), "line 2: '1,32,790.5' under"),
        (SEL.replace("09.0", "09:0"), "line 2: .*is not a date with a time"),
        (SEL.replace("2024/03/25", "20240325"), "line 2: '20240325' is not a date"),
        (SEL[:-20], "line 5: 3 cells"),
        (SEL + "Total,1,2,3,4,5\n", "line 6: 'Total' is not a date"),
        (SEL.replace(",", ";").replace("12.5", "12,5", 1), "line 3: '12.5'"),
        ("Time;VoltageMag;VoltageAng\n0.5;132.790;10\n", "'132.790' may be a decimal mark"),
        (SEL.replace("2024/03/25 14:", ""), "line 2: '05:09.000' is not a date with a time"),
        (re.sub(r"09\.\d+", "09", SEL), "most rows repeat the time"),
        (HEADING + "".join(SEL.splitlines(keepends=True)[:0:-1]), "time runs backwards"),
        (SEL.replace("Timestamp", "Time (CST)"), "time zone 'CST' is unclear"),
        (SEL.replace("Timestamp", "Time (Europe/Oslo)").replace("03/25 14", "10/27 02"), "clocks change"),
        (SEL.replace("Timestamp", "Time (hh:mm:ss EST)"), "time zone 'EST' is unclear"),
        (SEL.replace("410.5", "410\0.5", 1), "line 2: "),
        (SEL.replace("Timestamp", "Row"), "no column is named Time"),
        ("Time,VoltageMag,VoltageAng\n0,1,0\n20,1,0\n", "head the column 'Time"),
        (SEL.replace("IAPM", "VALPM"), "two channels are named"),
        (SEL.replace("IAPM", "North"), "'North:Magnitude' a voltage or a current"),
        (SEL.replace("VALPM:Magnitude", "VALPM:Magnitude [MV]"), "unit of 'VALPM:Magnitude' is unclear"),
        ("Time,V mag,V ang\n0.5,1,0.7\n", "unit of 'V ang' is unclear"),
        ("ts,v_N_m,v_N_a\n0.5,1,120\n", "unit of 'v_N_a' is unclear"),
        ("Time,VoltageMag,VoltageAng\n0,1,0\n0.0001,1,0\n", "10000 frames a second"),
        (HEADING, "no rows of data"),
        ("a,b\n1,2\n", "not a recording that Nosepoint reads"),
        ("x" * (MAX_LINE_CHARACTERS + 1), "line 1: longer than the limit"),
    ],
    ids=lambda value: value if len(value) < 50 and "\n" not in value else "",
)
def test_what_cannot_be_read_surely_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.integers(-(10**12), 10**12), st.sampled_from([".,", ",.", ", ", ".'", ",\u202f"]))
def test_grouped_numbers_read_back(hundredths, marks):
    cell = f"{hundredths / 100:,.2f}".translate(str.maketrans(".,", marks))
    assert read_number(cell, marks[0]) == hundredths / 100


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    st.sampled_from([0.2, 1, 10, 12, 24, 25, 30, 48, 50, 60, 100, 120, 200, 240]),
    st.sets(st.integers(0, 99), max_size=30),
)
def test_the_frame_rate_survives_gaps_and_rounding_to_milliseconds(rate, lost):
    assert frame_rate("x", [round(1000 * k / rate) * 10**6 for k in range(100) if k not in lost]) == rate


@pytest.mark.parametrize("rate", [30, 60, 120, 240])
def test_the_frame_rate_of_a_few_rounded_times_is_the_usual_one(rate):
    assert frame_rate("x", [round(1000 * k / rate) * 10**6 for k in range(3)]) == rate


def test_memory_does_not_grow_with_the_file(tmp_path):
    def peak_bytes(rows):
        path = tmp_path / "long.csv"
        path.write_text(
            HEADING + "".join(f"{k / 50},132790.5,-30.25,410.5,12.5,50.01\n" for k in range(rows))
        )
        count, peak = count_and_peak_bytes(read_recordings([path]))
        assert count == rows
        return peak

    assert peak_bytes(7_000) < 1.2 * peak_bytes(3_100)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_file_is_read_or_refused(read):
    for samples in read_damaged(SEL, read):
        assert not np.isinf([sample.phasors for sample in samples]).any()
