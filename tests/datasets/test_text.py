import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.datasets.numerals import decimal_mark, parse_number, parse_seconds
from pipelines.errors import InputError
from pipelines.text import read_text

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("encoding", "mark"),
    [("cp1252", "")]
    + [(f"utf-{form}", mark) for form in ("8", "16-le", "16-be", "32-le", "32-be") for mark in ("", "\ufeff")],
)
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, encoding, mark, line_end):
    text = "file,onset\nMüller €.edf,5\n"
    (tmp_path / "a").write_bytes((mark + text.replace("\n", line_end)).encode(encoding))
    assert read_text(tmp_path / "a") == text


def test_a_stray_byte_does_not_spoil_the_utf8_around_it(tmp_path):
    (tmp_path / "a").write_bytes("Müller ".encode() + b"\xb5V")
    assert read_text(tmp_path / "a") == "Müller µV"


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"\x89PNG\x00\x01\x02\xff\x03", "binary"), (b"x" * 101, "limit"), (b"\xff\xfea", "utf-16")],
)
def test_what_is_not_text_is_refused(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a", max_bytes=100)


@seeded
@given(st.integers(-(10**9), 10**9), st.sampled_from([",.", ".,", " ,", "\u202f,", "'.", "_.", "_,"]))
def test_numbers_survive_every_locale(hundredths, marks):
    text = f"{hundredths / 100:,.2f}".translate(str.maketrans(",.", marks)).replace("_", "")
    assert parse_number(text, decimal_mark([text])) == hundredths / 100


@seeded
@given(st.text("0123456789.,:-+e s'", max_size=9), st.sampled_from([None, ".", ","]))
def test_any_cell_is_a_finite_time_or_is_refused_with_a_reason(text, mark):
    try:
        outcome = abs(parse_seconds(text, mark)) < float("inf")
    except ValueError as error:
        outcome = str(error).startswith(("is ", "could be"))
    assert outcome


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("1:02:03", 3723), ("25:00:00,5", 90000.5), ("02:03.5", 123.5), ("2 min", 120), ("1.2E+03", 1200), ("'40", 40)],
)
def test_spellings_of_a_time(text, seconds):
    assert parse_seconds(text, None) == seconds


@pytest.mark.parametrize("text", ["1,234", "1.234", "12:30", "1,2,3", "nan", "1e999", "1:30:00 PM"])
def test_ambiguous_and_impossible_times_are_not_guessed(text):
    with pytest.raises(ValueError, match=r"ambiguous|could be|is not"):
        parse_seconds(text, None)
