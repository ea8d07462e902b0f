import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.storage import archive as storage
from jaxmort.storage import forecasts
from tests.support import ROOT, lenient, women

FIXTURES = ROOT / "tests/fixtures"
RECORDED = {
    f"{listing.stem}-{name}": total
    for listing in sorted(FIXTURES.glob("format-*.json"))
    for name, total in json.loads(listing.read_text()).items()
}


def test_data_come_back_whole(tmp_path):
    data = jm.extend_ages(jm.example().with_weights(exclude_years=1990))
    jm.save(data, tmp_path / "data")
    loaded = jm.load(tmp_path / "data")
    pd.testing.assert_frame_equal(loaded.frame, data.frame, check_exact=True)
    pd.testing.assert_frame_equal(loaded.summary, data.summary)
    assert loaded.sources == data.sources


@lenient
@pytest.mark.parametrize("name", RECORDED)
def test_files_of_every_format_keep_opening(name):
    item = jm.load(FIXTURES / f"{name}.jaxmort")
    if name.endswith("data"):
        rates = item.frame.rate
    elif name.endswith("forecast"):
        rates = item.rates.upper
    else:
        rates = (item.fitted if name.endswith("smooth") else jm.forecast(item, 5).rates).upper
    assert rates.sum() == pytest.approx(RECORDED[name], rel=1e-6)


@lenient
@pytest.mark.parametrize("model", ["lee-carter", "auto", "saint"])
def test_a_forecast_comes_back_with_its_rates_and_its_paths(tmp_path, model):
    by_age = pd.Series({60: 0.02, 100: 0.005})
    options = {"long_term_rate": {"female": by_age, "male": 0.01}, "parameter_uncertainty": True}
    future = jm.forecast(jm.fit(jm.example(), model), 8, 0.9, seed=4, **options)
    future = jm.extend_ages(future, 115, "coherent-kannisto").select(sex="male")
    jm.save(future, tmp_path / "forecast")
    loaded = jm.load(tmp_path / "forecast")
    assert loaded.assumptions == future.assumptions and len(loaded.fit) == 1
    for table in ("summary", "rates"):
        pd.testing.assert_frame_equal(
            getattr(loaded, table), getattr(future, table), check_exact=True
        )
    ours, theirs = (jm.simulate(one, age=65, years=2020, paths=9).draws for one in (loaded, future))
    np.testing.assert_array_equal(ours, theirs)


def test_a_saved_forecast_that_comes_out_otherwise_is_warned_of(tmp_path, monkeypatch):
    jm.save(jm.forecast(jm.lee_carter(women()), 5), tmp_path / "forecast")
    monkeypatch.setattr(
        forecasts, "forecast", lambda fit, *_, **__: jm.forecast(fit, 5, lookback=9)
    )
    with pytest.warns(jm.DataWarning, match="does not come out as it did"):
        jm.load(tmp_path / "forecast")


def test_any_damage_is_an_error_or_harmless(tmp_path):
    path, fit = tmp_path / "fit", jm.lee_carter(women(ages=(60, 64), years=(2005, 2012)))
    jm.save(fit, path)
    whole, refused = path.read_bytes(), 0
    for at in np.random.default_rng(0).integers(len(whole), size=150):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            try:
                pd.testing.assert_frame_equal(jm.load(path).fitted, fit.fitted)
            except jm.DataError:
                refused += 1
    assert refused > 250


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    with zipfile.ZipFile(tmp_path / "new", "w") as archive:
        archive.writestr("manifest.json", json.dumps({"version": storage.FORMAT_VERSION + 1}))
    with pytest.raises(jm.DataError, match="Upgrade"):
        jm.load(tmp_path / "new")


def test_a_failed_save_keeps_the_earlier_file(tmp_path, monkeypatch):
    jm.save(women(), tmp_path / "data")

    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(storage, "_encode", full)
    with pytest.raises(OSError, match="space"):
        jm.save(jm.example(), tmp_path / "data")
    assert [path.name for path in tmp_path.iterdir()] == ["data"]
    assert len(jm.load(tmp_path / "data")) == 1


def first_array(node, name):
    """The manifest's first entry for a field of this name."""
    if isinstance(node, dict) and isinstance(node.get(name), dict | list):
        return node[name]
    children = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    return next(filter(None, (first_array(child, name) for child in children)), None)


@pytest.mark.parametrize(
    ("field", "change", "message"),
    [
        ("deaths", lambda entry: entry["shape"].reverse(), "deaths.*has shape"),
        ("loadings", lambda entry: entry["shape"].pop(), "loadings has shape"),
        ("index", lambda entry: entry.update(shape=[1, 7, 1]), "index has shape"),
        ("bounds", list.reverse, "ages are not rising"),
        ("exposure", np.negative, "negative"),
        ("level", lambda values: values * np.nan, "missing value"),
    ],
)
def test_a_sound_zip_of_unsound_arrays_is_refused(tmp_path, field, change, message):
    jm.save(jm.lee_carter(jm.example()), tmp_path / "fit")
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        manifest = json.loads(archive.read("manifest.json"))
        arrays = np.frombuffer(archive.read("arrays.bin")).copy()
    entry = first_array(manifest, field)
    if field in ("exposure", "level"):
        arrays[entry["offset"] // 8] = change(arrays[entry["offset"] // 8])
    else:
        change(entry)
    with zipfile.ZipFile(tmp_path / "fit", "w") as archive:
        archive.writestr("manifest.json", json.dumps(manifest))
        archive.writestr("arrays.bin", arrays.tobytes())
    with pytest.raises(jm.DataError, match=f"damaged.*{message}"):
        jm.load(tmp_path / "fit")
