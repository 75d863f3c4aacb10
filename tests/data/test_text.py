import unicodedata

import pytest

import semcore
from semcore.data.files.encoding import read_text
from semcore.data.text import clean_text

MODEL = "# Größe für Ärzte\nvisual =~ x1 + x2 + x3\n"


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252"],
)
def test_encodings_that_need_no_guess(tmp_path, recwarn, encoding):
    (path := tmp_path / "model.txt").write_bytes(MODEL.encode(encoding))
    assert read_text(path) == MODEL and not recwarn


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1251", "тревога =~ страх + x2"),
        ("cp1250", "lęk =~ siła + miłość"),
        ("cp932", "ストレス =~ 不安 + ねむり"),
        ("gbk", "焦虑 =~ 语言 + 数学"),
        ("cp949", "불안 =~ 언어 + 수학"),
        ("mac_roman", "Gefühl =~ Stärke + Höhe"),
        ("cp850", "Gefühl =~ Stärke + Höhe + Mühe"),
    ],
)
def test_a_guessed_code_page_is_announced(tmp_path, encoding, text):
    (path := tmp_path / "model.txt").write_bytes(text.encode(encoding))
    with pytest.warns(semcore.SemWarning, match=encoding):
        assert read_text(path) == text


def test_a_stray_windows_byte_in_utf8(tmp_path):
    (path := tmp_path / "model.txt").write_bytes("größe ".encode() + "café\n".encode("cp1252"))
    assert read_text(path) == "größe café\n"


@pytest.mark.parametrize("content", [b"PK\x03\x04abc", b"{\\rtf1 f =~ x}", bytes(range(256))])
def test_documents_are_not_text(tmp_path, content):
    (path := tmp_path / "model.txt").write_bytes(content)
    with pytest.raises(semcore.SemError, match="plain text"):
        read_text(path)


def test_pasted_text():
    pasted = "\u2018Con\ufb01dence\u2019\u00a0\u2192 x1 \u2013 x3\u2028f \uff1d\u223c \u22121\u2217x\u200b1\r\n"
    assert clean_text(pasted) == "'Confidence' -> x1 - x3\nf =~ -1*x1\n"


@pytest.mark.parametrize(("in_model", "in_data"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_composed_and_decomposed_accents_match(in_model, in_data):
    data = semcore.datasets.holzinger().rename(columns={"x1": unicodedata.normalize(in_data, "größe")})
    fit = semcore.fit(unicodedata.normalize(in_model, "f =~ größe + x2 + x3"), data)
    assert fit.estimates.rhs[0] == "größe"
