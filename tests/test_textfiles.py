import pytest

from nosepoint.textfiles import decode_text, text_lines


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("rows_before", [3, 10_921, 10_922, 30_000])
def test_the_first_accent_may_come_anywhere(tmp_path, encoding, rows_before):
    text = "1,2,3\n" * rows_before + "1,2Süd ÉÉ €\n"
    (tmp_path / "a").write_bytes(content := text.encode(encoding))
    assert decode_text(content) == "".join(text_lines(tmp_path / "a")) == text


@pytest.mark.parametrize("text", ["−5", "°", "Łódź", "東京", "12\n", ""])
def test_short_utf_8_is_never_taken_for_another_encoding(text):
    assert decode_text(text.encode()) == text
