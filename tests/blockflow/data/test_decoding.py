import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blockflow.core.errors import InputError
from blockflow.data.decoding import read_text

TEXT = "name: Température (°C)\ndt: 0.1\n"


def saved(folder, data):
    path = folder / "file.txt"
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, newline):
    assert read_text(saved(tmp_path, TEXT.replace("\n", newline).encode(encoding))) == TEXT


def test_a_guessed_code_page_is_reported(tmp_path, caplog):
    read_text(saved(tmp_path, TEXT.encode("cp1252")))
    assert "Windows-1252" in caplog.text


@pytest.mark.parametrize(("word", "encoding"), [("Температура", "cp1251"), ("温度計測", "gbk")])
def test_another_script_needs_its_code_page_named(tmp_path, word, encoding):
    path = saved(tmp_path, f"dt: 1\nname: {word}".encode(encoding))
    with pytest.raises(InputError, match=r"file.txt:2: .*code page"):
        read_text(path)
    assert read_text(path, encoding=encoding).endswith(word)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (b"PK\x03\x04....", {}, "workbook"),
        (b"a: 1\nb: 2\nc: 3\0\0 4\n", {}, ":3: .*zero bytes"),
        (codecs.BOM_UTF8 + b"a\n\xe9", {}, ":2: .*not valid utf-8"),
        (TEXT.encode() + b"unit: \xb0C\n", {}, ":3: .*Retype"),
        ("Температура\n".encode() + b"\xb0C\n", {}, ":2: .*Retype"),
        (b"abc", {"encoding": "klingon"}, "no text encoding"),
        (b"abc", {"max_bytes": 2}, "over the limit"),
    ],
)
def test_unreadable_content_is_explained(tmp_path, data, options, message):
    with pytest.raises(InputError, match=message):
        read_text(saved(tmp_path, data), **options)


def test_a_missing_file_and_a_folder_are_explained(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)


@settings(derandomize=True, deadline=None, database=None)
@given(st.sampled_from([b"", codecs.BOM_UTF8, codecs.BOM_UTF16_LE]), st.binary())
def test_any_bytes_give_clean_text_or_a_message(tmp_path_factory, mark, data):
    try:
        text = read_text(saved(tmp_path_factory.getbasetemp(), mark + data))
    except InputError as error:
        text = str(error)
        assert "file.txt" in text
    assert not {"\r", "\0"} & set(text)
