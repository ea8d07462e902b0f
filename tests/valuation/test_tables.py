"""Which table a life follows: by name, with its own factor, unisex, and select."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.support import ROOT, adults, lenient
from tests.valuation.support import future, member, sult, total

AGES = np.arange(20, 131)
COUPLE = member(partner_fraction=0.5, partner_age=62)


def select_q(age, duration):
    """The Standard Select Survival Model: for 2 years, the force is 0.9^(2 - s) of the ultimate."""
    s = duration + (np.arange(2000) + 0.5) / 2000
    force = 0.9 ** np.maximum(2 - s, 0) * (0.00022 + 2.7e-6 * 1.124 ** (age[:, None] + s))
    return -np.expm1(-force.mean(axis=1))


def by_selection(*headings):
    return pd.DataFrame(
        dict(zip(headings, [AGES, *(select_q(AGES, n) for n in range(3)), AGES + 2], strict=False))
    )


def by_age_reached(*headings):
    return pd.DataFrame(
        dict(zip(headings, [AGES, *(select_q(AGES - n, n) for n in range(3))], strict=True))
    )


SHEETS = {
    "issue ages": lambda: by_selection("Issue age", "1", "2", "Ultimate"),
    "later ages": lambda: by_selection("age", "0", "1", "Ult", "Attained age"),
    "textbook": lambda: by_selection("x", "q[x]", "q[x]+1", "qx+2", "x+2"),
    "cmi": lambda: by_age_reached("Age x", "Duration 0", "Duration 1", "Durations 2+"),
    "brackets": lambda: by_age_reached("x", "q[x]", "q[x-1]+1", "qx"),
    "tidy": lambda: by_selection("issue age", "0", "1", "ultimate").melt(
        "issue age", var_name="duration", value_name="q"
    ),
}


@pytest.mark.parametrize("layout", SHEETS)
def test_the_standard_select_table_from_a_sheet(tmp_path, layout):
    path = tmp_path / ("select.xlsx" if layout == "cmi" else "select.csv")
    (SHEETS[layout]().to_excel if layout == "cmi" else SHEETS[layout]().to_csv)(path, index=False)
    basis = jm.read_basis(path)
    lives = [member(age=40, duration=0), member(duration=0), member(duration=2), member()]
    values = jm.value(pd.concat(lives), basis, 0.05).members.best_estimate
    assert values.round(4).tolist() == [18.4596, 13.5644, 13.5498, 13.5498]
    rates = basis.select_rates.set_index(["age", "duration"]).q
    assert rates[64, 1] == pytest.approx(select_q(np.array([64]), 1)[0])


def test_a_select_sheet_whose_ages_could_be_either_is_refused(tmp_path):
    by_selection("age", "1", "2", "ultimate").to_csv(tmp_path / "q.csv", index=False)
    with pytest.raises(jm.DataError, match='"issue age" or "attained age"'):
        jm.read_basis(tmp_path / "q.csv")


def test_a_select_table_from_xtbml(tmp_path):
    basis = jm.read_basis(ROOT / "tests/cases/funds/17_select.xml")
    assert round(total(member(), basis, 0.03), 2) == 13.51
    # The file has 0.008642 and 0.013485 for those selected at 65, and 0.011522 a year after 64.
    new, later = (total(member(duration=years, term=3), basis, 0) for years in (0, 1))
    assert new == pytest.approx(1 + (1 - 0.008642) * (2 - 0.013485))
    assert later == pytest.approx(1 + (1 - 0.011522) * (2 - basis.wide().q[66]))
    improved = jm.basis(basis, scale=0.1, base_year=2024)
    assert total(member(duration=0, term=2), improved, 0, 2025) == pytest.approx(2 - 0.9 * 0.008642)
    with pytest.raises(jm.DataError, match="selected at age 80"):
        jm.value(member(age=80, duration=0), basis, 0.03)
    with pytest.warns(jm.DataWarning, match="Only the ultimate"):
        basis.write(tmp_path / "q.csv")


def test_each_group_and_its_partners_follow_their_own_table():
    tables = {"staff": sult(), "manual": sult().scaled(1.3), "partner": sult().scaled(0.7)}
    members = pd.concat([COUPLE.assign(basis="staff"), COUPLE.assign(basis="manual")])
    value = jm.value(members, tables, 0.03)
    by_factors = members.drop(columns="basis").assign(factor=[1, 1.3], partner_factor=0.7)
    expected = jm.value(by_factors, sult(), 0.03).members.best_estimate
    np.testing.assert_allclose(value.members.best_estimate, expected, rtol=1e-12)
    assert total(members, value.basis, 0.03) == pytest.approx(expected.sum(), rel=1e-12)
    with pytest.warns(jm.DataWarning, match="nobody follows the table partner"):
        own = total(members.assign(partner_basis="staff"), tables, 0.03)
    assert own == pytest.approx(total(by_factors.assign(partner_factor=1), sult(), 0.03))
    for name, message in (("stafff", "no basis 'stafff'.*staff"), ("", "names no table")):
        with pytest.raises(jm.DataError, match=f"row 0: .*{message}"):
            jm.value(COUPLE.assign(basis=name), tables, 0.03)


@lenient
def test_forecasts_and_bases_side_by_side_in_every_capital():
    first, second = (jm.forecast(jm.lee_carter(adults(), method)) for method in ("poisson", "svd"))
    tables = {"a": first, "b": second, "fixed": sult()}
    members = pd.concat([COUPLE.assign(basis=name) for name in tables])
    for method in ("standard", "run-off", "one-year"):
        together, *apart = (
            jm.longevity_capital(fund, source, 0.03, 2013, method, paths=4)
            for fund, source in ((members, tables), (COUPLE, first), (COUPLE, second))
        )
        fixed = total(COUPLE, sult(), 0.03)
        np.testing.assert_allclose(together.draws, fixed + apart[0].draws + apart[1].draws, 1e-6)
    assert "left out for fixed total" in together.summary.notes[0]


def test_factors_for_each_member_on_the_paths():
    members = pd.concat([COUPLE.assign(age=age) for age in (60, 65, 70)], ignore_index=True)
    factors = [0.6, 0.62, 1.4]
    together = jm.value(members, future(), 0.03, 2025, paths=20, factor=factors).draws
    apart = [
        jm.value(members[n : n + 1].assign(factor=one), future(), 0.03, 2025, paths=20).draws
        for n, one in enumerate(factors)
    ]
    np.testing.assert_allclose(together, sum(apart), rtol=2e-5)


def test_an_age_rating_moves_the_table_and_not_the_retirement():
    rated = total(member(age=60, retirement_age=65, age_rating=-2), sult(), 0.03)
    assert rated == pytest.approx(total(member(age=58, retirement_age=63), sult(), 0.03))


def test_unisex_tables_and_factors_by_sex():
    both = pd.concat([member(), member(sex="female")])
    value = jm.value(both, sult(), 0.05, factor={"male": 0.8, "female": 1})
    assert value.members.best_estimate.round(4).tolist() == [14.1113, 13.5498]
    basis = jm.basis(future())
    blend, wide = basis.unisex(0.25), basis.wide().loc["Denmark"]
    np.testing.assert_allclose(blend.wide(), 0.25 * wide.loc["male"] + 0.75 * wide.loc["female"])
    assert jm.value(both, blend, 0.03, 2150).members.best_estimate.nunique() == 1
    with pytest.raises(jm.DataError, match="a male and a female"):
        sult().unisex()
