"""However a table is saved, it gives the clean file's result or names the damaged line."""

import gzip
import re

import numpy as np
import pytest
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.limits import MAX_TEXT_BYTES
from fesom_xr.readers import describe, open_data


def each(change):
    return lambda text: "".join(change(line.split()) + "\n" for line in text.splitlines())


FORMS = {
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-le"),
    "code page": lambda t: ("# Grüße\n" + t).encode("cp1252"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "blank rows": lambda t: t.replace("\n", "\n \n"),
    "title": lambda t: "Run 7 of 12\nU = 4.0 mu = 2.0\n\n" + t + "done\n",
    "row count": lambda t: "24\n" + t,
    "comments": lambda t: "% a\n! b\n" + t.replace("\n", " # 1 2\n", 3),
    "commas": lambda t: t.replace(" ", ","),
    "commas and spaces": lambda t: t.replace(" ", ", "),
    "tabs": lambda t: t.replace(" ", "\t"),
    "semicolons": lambda t: t.replace(" ", ";").replace(".", ",") + ";;;\n",
    "decimal commas": lambda t: t.replace(".", ","),
    "quoted decimal commas": each(lambda c: ",".join(f'"{x}"'.replace(".", ",") for x in c)),
    "trailing separator": each(lambda c: ",".join(c) + ","),
    "fortran": lambda t: t.replace("e", "D"),
    "fortran without E": lambda t: t.replace("e-", "-0"),
    "touching": lambda t: t.replace(" -", "-"),
    "minus sign": lambda t: t.replace("-", "−"),
    "pairs": each(lambda c: f"{c[0]} ({c[1]},{c[2]}) {c[3]}"),
    "pairs with commas": each(lambda c: f"{c[0]},( {c[1]}, {c[2]} ),{c[3]}"),
    "python complex": each(lambda c: f"{c[0]} ({c[1]}{c[2]}j) {c[3]}"),
    "julia complex": each(lambda c: f"{c[0]}\t{c[1]} - {c[2][1:]}im\t{c[3]}"),
    "all complex": each(lambda c: f"({c[0]}+0j) ({c[1]}{c[2]}j) ({c[3]}+0j)"),
    "unsorted": lambda t: "\n".join(np.random.default_rng(0).permutation(t.splitlines())),
    "rounded": each(lambda c: " ".join([f"{float(c[0]):.3f}", *c[1:]])),
    "counter": lambda t: "".join(f"{i} {line}\n" for i, line in enumerate(t.splitlines())),
    "numbered columns": lambda t: "0 1 2 3\n" + t,
    "named in reverse": lambda t: "err ImG ReG wn\n" + each(lambda c: " ".join(c[::-1]))(t),
    "remarks": lambda t: "wn,re,im,err,remark\n" + each(lambda c: ",".join([*c, "all fine"]))(t),
}


@pytest.fixture
def clean(m, write):
    return write(m.wn, m.g.real, m.g.imag, m.err, fmt="%.12e")


@pytest.mark.parametrize("form", FORMS)
def test_forms_give_the_clean_result(clean, form, m):
    expected = open_data(clean)
    np.testing.assert_allclose(expected.G, m.g)
    content = FORMS[form](clean.read_text())
    clean.write_bytes(content if isinstance(content, bytes) else content.encode())
    xr.testing.assert_equal(open_data(clean), expected)


@pytest.mark.parametrize("line", [1, 7, 24])
@pytest.mark.parametrize(
    ("column", "cell"),
    [
        (0, "nan"),
        (1, "inf"),
        (0, "n/a"),
        (0, "#N/A"),
        (0, "#REF!"),
        (2, "#DIV/0!"),
        (1, "*****"),
        (3, ""),
        (3, "1 2"),
    ],
)
def test_a_damaged_row_is_named(clean, line, column, cell):
    rows = [row.split() for row in clean.read_text().splitlines()]
    rows[line - 1][column] = cell
    clean.write_text("\n".join(map(" ".join, rows)))
    with pytest.raises(InputError, match=rf"Line {line}\b"):
        open_data(clean)


def test_a_column_in_an_unknown_spelling_is_not_skipped(clean):
    clean.write_text(each(lambda c: f"{c[0]} {c[1]} ({c[2][1:]}) {c[3]}")(clean.read_text()))
    with pytest.raises(InputError, match="Column 3 holds"):
        open_data(clean)


def test_a_repeated_row_is_named(clean):
    clean.write_text(clean.read_text() + clean.read_text().splitlines()[2])
    with pytest.raises(InputError, match="line 3, 25"):
        open_data(clean)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows"),
        (b"wn re im\n", "no rows"),
        (b"1.5\n2.5\n", "two or more columns"),
        (bytes(range(256)) * 9, "binary"),
        (gzip.compress(b"1 2"), "compressed"),
    ],
    ids=["empty", "header", "column", "binary", "gzip"],
)
def test_files_without_a_table(tmp_path, content, message):
    (tmp_path / "f").write_bytes(content)
    for function in (open_data, describe):
        with pytest.raises(InputError, match=message):
            function(tmp_path / "f")


def test_bad_paths(tmp_path):
    with (tmp_path / "huge").open("wb") as stream:
        stream.truncate(MAX_TEXT_BYTES + 1)
    for path, message in [
        (tmp_path / "no", "not exist"),
        (tmp_path, "directory"),
        (3, "name of a file"),
        (tmp_path / "huge", "limit"),
    ]:
        with pytest.raises(InputError, match=message):
            open_data(path)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"quantity": "G"}, "green, self_energy"),
        ({"axis": "w"}, "matsubara, tau"),
        ({"beta": "hot"}, "positive number"),
        ({"beta": 7}, "belong to β = 10"),
        ({"statistics": "boson"}, "fermionic"),
        ({"select": "G"}, "does not apply"),
        ({"columns": 4}, "give names"),
        ({"columns": "wn,re,im"}, "file has 4"),
        ({"columns": "wn,re,im,foo"}, "unknown name 'foo'"),
        ({"columns": "re,im,err,skip"}, "one axis"),
        ({"columns": "wn,re,im,err_re"}, "complete functions"),
        ({"columns": "wn,re,err,im"}, "negative error"),
        ({"columns": "wn,re,skip,err"}, "imaginary part"),
        ({"errors": "absent.dat"}, "does not exist"),
    ],
)
def test_bad_options(clean, option, message):
    with pytest.raises(InputError, match=re.escape(message)):
        open_data(clean, **option)


def test_random_damage_is_refused_with_a_cause(clean):
    rng, original = np.random.default_rng(2), clean.read_bytes()
    for _ in range(60):
        content = bytearray(original[: rng.integers(1, len(original))])
        for place in rng.integers(len(content), size=rng.integers(4)):
            content[place] = rng.choice(list(b'0.,;-e()#"\n\t x\xff'))
        clean.write_bytes(content)
        try:
            assert np.isfinite(open_data(clean).G).all()
        except InputError as error:
            assert error.__cause__ is None, bytes(content)
