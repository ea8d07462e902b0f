import pytest

import jaxmort as jm
from tests.support import remade, women


@pytest.mark.parametrize(("typed", "code"), [("UK", "GBR_NP"), ("Japan", "JPN")])
def test_a_countrys_name_leads_to_its_code(typed, code):
    codes = ("UKR", "GBR_NP", "JPN")
    data = jm.MortalityData(tuple(remade(women().series[0], name).series[0] for name in codes))
    with pytest.raises(jm.DataError) as error:
        data.select(typed)
    assert str(error.value).partition("Did you mean")[2].split("'")[1] == code
