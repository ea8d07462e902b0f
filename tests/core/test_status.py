import pytest

import jaxmort as jm
from jaxmort.core.status import Failure, SeriesReport, report, require_some
from jaxmort.data.notes import Note, caution


def test_a_batch_whose_input_is_all_refused_raises():
    refused = [SeriesReport(name, Failure.bad_input("too few years")) for name in "AB"]
    with pytest.raises(jm.DataError, match=r"^A, B: too few years\.$"):
        report(refused)


def test_a_method_without_an_answer_only_warns_whatever_its_words():
    with pytest.warns(jm.DataWarning, match="1 of 1 series failed. A: too few years"):
        report([SeriesReport("A", Failure.no_answer("too few years"))])


def test_only_cautions_are_warned_of_and_all_in_one_warning():
    batch = [SeriesReport(name, notes=[Note("quiet"), caution("loud")]) for name in "AB"]
    with pytest.warns(jm.DataWarning) as caught:
        report(batch)
    assert [str(warning.message) for warning in caught] == ["A, B: loud."]


def test_work_stops_only_if_every_series_failed():
    require_some([("A", "ok"), ("B", "did not converge")])
    with pytest.raises(jm.DataError, match=r"Every series failed\. B: did not converge"):
        require_some([("B", "did not converge")])
