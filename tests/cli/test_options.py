import pytest

from nosepoint.cli._options import parse_buses
from nosepoint.cli._sampling import listen
from nosepoint.errors import InputError


@pytest.mark.parametrize("text", ["9,4,30", " 9, 4 ,30 ", "9 4 30", "9,4,9,30,"])
def test_buses_keep_their_order_and_count_once(text):
    assert parse_buses(text, "--buses") == [9, 4, 30]


@pytest.mark.parametrize("text", ["", "a", "4;9", "4,,9", "4-9", "-4", "4.5", "1_0", "9" * 19])
def test_anything_else_is_refused_by_its_option(text):
    with pytest.raises(InputError, match=r"--installed .* is not a list of bus numbers"):
        parse_buses(text, "--installed")


def test_listening_for_no_number_of_seconds_is_refused():
    with pytest.raises(InputError, match="--seconds takes a number"):
        next(listen([], float("nan")))
