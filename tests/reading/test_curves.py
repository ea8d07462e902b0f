import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.support import SHARED, needs_shared


def read(tmp_path, text, *arguments):
    (tmp_path / "curve.csv").write_text(text)
    return jm.read_curve(tmp_path / "curve.csv", *arguments)


@pytest.mark.parametrize(
    "text",
    [
        "term,spot\n1,-0.002\n2,0.015",
        "1,-0.002\n2,0.015",
        "-0.002\n0.015",
        "spot,remark,term\n-0.002,checked,1\n0.015,,2",
        "Our curve\nMaturity;Rate (%)\n1;-0,2\n2;1,5",
        "term\trate\n1\t-0.2%\n2\t1.5%",
    ],
)
def test_spellings(tmp_path, text):
    np.testing.assert_allclose(read(tmp_path, text).spot, [-0.002, 0.015])


def test_terms_that_are_left_out_have_a_constant_forward_rate(tmp_path):
    discount = read(tmp_path, "term,spot\n1,0.01\n4,0.03").discount(np.arange(1, 4.1, 0.5))
    np.testing.assert_allclose(discount, np.geomspace(1.01**-1, 1.03**-4, 7))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("term,spot\n1,3.2", "line 2, column 'spot'.*Write 3%"),
        ("term,spot\n2,0.03\n1,0.03", "line 3: terms must"),
        ("term,spot\n1,0.03\n2,", "line 3.*not a spot rate"),
        ("term,forward\n12,0.03", "spot rates by term"),
        ("term,Euro,Denmark\n1,0.03,0.04", "2 curves: Euro, Denmark"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(jm.DataError, match=message):
        read(tmp_path, text)


def test_eiopas_workbook_has_parameters_above_its_rates(tmp_path):
    rows = [
        [None, "Euro", "Denmark"],
        [None, "EUR_SWP", "DK_SWP"],
        ["LLP", 20, 20],
        [1, 0.03, 0.04],
        [2, 0.031, 0.041],
    ]
    with pd.ExcelWriter(tmp_path / "rfr.xlsx") as book:
        for sheet in ("Main_Menu", "RFR_spot_no_VA"):
            pd.DataFrame(rows).to_excel(
                book, sheet_name=sheet, startcol=1, startrow=1, header=False, index=False
            )
    assert jm.read_curve(tmp_path / "rfr.xlsx", "Denmark").spot.tolist() == [0.04, 0.041]


@needs_shared
def test_eiopas_files():
    path = SHARED / "data/eiopa/Curves_no_VA.csv"
    for currency, spot in pd.read_csv(path, index_col=0).iloc[:, ::7].items():
        np.testing.assert_allclose(jm.read_curve(path, currency).spot, spot, rtol=1e-14)
    with pytest.raises(jm.DataError, match="not the parameters"):
        jm.read_curve(path.with_name("Param_no_VA.csv"), "Euro")
