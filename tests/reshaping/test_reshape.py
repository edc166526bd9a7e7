import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from cases import quiet, refused, warned

import wrframe as wr

DATE_COLUMNS = {
    "death": "death.dt",
    "transplant": "tx.dt",
    "progression": "hprogress.dt",
    "varices": "varices.dt",
    "ascites": "ascites.dt",
    "encephalopathy": "enceph.dt",
    "worsening": "worsen.dt",
    "doubling": "double.dt",
}
LONG = {"id": "id", "endpoint": "endpoint", "time": "futime", "event": "status"}


def from_dates(df, **options):
    return df.wr.from_dates(
        id="id", start="entry.dt", end="last.dt", events=DATE_COLUMNS, **options
    )


def respelt(spell):
    dated = wr.datasets.load_udca("dates")
    return dated.assign(**{name: spell(dated[name]) for name in dated.filter(like=".dt")})


def serial(dates):
    return (dates - pd.Timestamp("1899-12-30")).dt.days


@pytest.mark.parametrize(
    "spell",
    [
        lambda dates: dates,
        lambda dates: dates.dt.date,
        lambda dates: dates.dt.tz_localize("America/Chicago"),
        lambda dates: dates.dt.strftime("%d/%m/%Y").fillna("NA"),
        lambda dates: pd.to_numeric(dates.dt.strftime("%Y%m%d")),
        serial,
        lambda dates: dates if dates.name == "entry.dt" else serial(dates),
    ],
)
def test_udcas_dated_and_long_forms_agree(spell):
    expected = wr.datasets.load_udca().filter(regex="^id|_time|_event")
    pd.testing.assert_frame_equal(from_dates(respelt(spell))[expected.columns], expected)


def test_an_event_that_nobody_had():
    dated = wr.datasets.load_udca("dates").assign(**{"tx.dt": np.nan})
    found = from_dates(dated)
    assert found.transplant_event.sum() == 0
    assert list(found.transplant_time) == list((dated["last.dt"] - dated["entry.dt"]).dt.days)


def test_events_after_the_last_visit_are_named():
    dated = wr.datasets.load_udca("dates")
    with pytest.warns(wr.DataWarning) as caught:
        from_dates(dated)
    for warning, column in zip(caught, ("death.dt", "tx.dt"), strict=True):
        late = ", ".join(map(str, dated.id[dated[column] > dated["last.dt"]]))
        assert f"5 patients ({late})" in str(warning.message)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tx.dt": pd.Timestamp("1980-01-01")}, "before entry"),
        ({"last.dt": lambda d: d["entry.dt"] - pd.Timedelta(days=1)}, "before entry"),
        ({"tx.dt": "unknown"}, r"not dates: 'unknown' for patient 1 \(row 1\)"),
        ({"tx.dt": "31/02/1992"}, "not dates"),
        ({"tx.dt": 1}, "numbers where the other cells hold dates"),
        ({"tx.dt": "03/04/1992"}, "dayfirst"),
        ({"id": 1}, "duplicate ids"),
    ],
)
def test_bad_dates(change, message):
    with pytest.raises(wr.DataError, match=message):
        from_dates(wr.datasets.load_udca("dates").assign(**change))


def test_from_long_agrees_with_a_pivot_in_any_row_order():
    long = wr.datasets.load_udca("long").sample(frac=1, random_state=0)
    wide = long.rename(columns=str.upper).wr.from_long(**LONG).set_index("id").sort_index()
    for label, times in long.pivot(index="id", columns="endpoint", values="futime").items():
        assert list(wide[f"{label}_time"]) == list(times)
    assert list(wide.BILI) == list(long.groupby("id").bili.first())


def test_from_long_says_what_it_leaves_out():
    long = wr.datasets.load_udca("long").assign(visit=range(1360)).iloc[1:]
    with pytest.warns(wr.DataWarning) as caught:
        wide = long.wr.from_long(**LONG)
    assert "'death' has no complete row for 1 patient (1)" in str(caught[0].message)
    assert "left out: 'visit'" in str(caught[1].message)
    assert (len(wide), wide.death_event.isna().sum()) == (170, 1)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda d: pd.concat([d, d.tail(1)]).wr.from_long(**LONG), "duplicate rows.*patient 170"),
        (lambda d: d.wr.from_long(**LONG, names={"deth": "x"}), "Did you mean 'death'"),
        (lambda d: d.wr.from_long(**LONG, names={"varices": "death"}), "duplicate rows"),
        (lambda d: d.assign(id=d.id.mask(d.index == 4)).wr.from_long(**LONG), "missing: row 5"),
        (lambda d: d.head(0).wr.from_long(**LONG), "no rows"),
    ],
)
def test_bad_long_data(step, message):
    with pytest.raises(wr.DataError, match=message):
        step(wr.datasets.load_udca("long"))


def from_events(log):
    return log.wr.from_events(
        id="who",
        time="t",
        status="code",
        events={"death": 1, "hosp": 2},
        censored=0,
        recurrent=["hosp"],
    )


def test_an_event_log_gives_back_the_trial_that_it_came_from():
    trial = wr.simulate_trial(200, hazards={"death": 0.3, "hosp": 1}, recurrent="hosp")
    rows = [(p.id, t, 2) for p in trial.itertuples() for t in p.hosp_times]
    rows += zip(trial.id, trial.death_time, trial.death_event, strict=True)
    log = pd.DataFrame(rows, columns=["who", "t", "code"]).sample(frac=1, random_state=0)
    expected = trial.filter(regex="^id|death|hosp")
    found = from_events(log).sort_values("id", ignore_index=True)
    pd.testing.assert_frame_equal(found[expected.columns], expected)


@pytest.mark.parametrize(
    ("times", "codes", "message"),
    [
        ([5, 9], [0, 2], "after the end of follow-up"),
        ([5, 9], [1, 2], "after the end of follow-up"),
        ([5, 9], [0, 1], "after the end of follow-up"),
        ([5, 9], [7, 0], "none of 1, 2, 0: 7"),
        ([None, 9], [2, 0], "'t' is missing"),
    ],
)
def test_bad_event_logs(times, codes, message):
    with pytest.raises(wr.DataError, match=message):
        from_events(pd.DataFrame({"who": 1, "t": times, "code": codes}))


def test_a_log_without_a_closing_row_is_warned_of():
    log = pd.DataFrame({"who": list("aab"), "t": [2, 4, 9], "code": [2, 2, 1]})
    with pytest.warns(wr.DataWarning, match=r"closes the follow-up of 1 patient \('a'\)"):
        assert list(from_events(log).hosp_followup) == [4, 9]


@pytest.fixture
def adtte():
    columns = {"PARAMCD": ["OS", "PFS"] * 2, "AVAL": [9, 4, 7, 7], "CNSR": [0, 0, 1, 3]}
    return pd.DataFrame({"USUBJID": ["01", "01", "02", "02"], "TRTP": list("AABB"), **columns})


def test_adtte_with_adsl_names_the_subjects_that_it_leaves_out(adtte):
    adsl = pd.DataFrame({"USUBJID": ["03", "02", "01"], "AGE": [50, 60, 70], "TRTP": list("ABA")})
    with pytest.warns(wr.DataWarning, match=r"no row for 1 subject \('03'\)"):
        found = wr.from_adtte(adtte, adsl).set_index("id")
    assert found.AGE.to_dict() == {"01": 70, "02": 60}
    assert list(found.TRTP) == list("AB")
    np.testing.assert_array_equal(found[["OS_event", "PFS_event"]], [[1, 1], [0, 0]])


def test_bad_adtte(adtte):
    with pytest.raises(wr.DataError, match="duplicate rows.*'PFS' for patient '02'"):
        wr.from_adtte(pd.concat([adtte, adtte.tail(1)]))
    with pytest.raises(wr.DataError, match="pandas.read_sas"):
        wr.from_adtte(adtte.assign(CNSR=adtte.CNSR + 5.4e-79))


def death_times(entry, death):
    df = pd.DataFrame({"id": [1, 2], "entry": entry, "last": "2021-01-01", "death": death})
    return df.wr.from_dates(
        id="id", start="entry", end="last", events={"d": "death"}
    ).d_time.tolist()


def test_times_of_day_count_only_where_both_dates_have_them():
    assert (
        death_times(
            ["2020-01-01 08:00", "2020-01-01 08:20"], ["2020-01-01 18:00", "2020-01-01 18:20"]
        )
        == [10 / 24] * 2
    )
    entries = ["2020-01-01 09:30", "2020-01-01 15:00"]
    assert death_times(entries, "2020-01-01") == [0, 0]
    assert death_times(entries, "2020-01-11") == [10, 10]
    assert death_times("2020-01-01", ["2020-01-11 01:00", "2020-01-11 23:00"]) == [10, 10]


def test_what_cannot_be_so_in_an_event_log():
    log = pd.DataFrame({"who": 7, "t": [5, 5, 9], "code": [2, 2, 0]})
    with warned(r"repeated exactly for 1 patient \(7\)"):
        assert from_events(log).hosp_times[0] == (5, 5)
    with warned(r"'hosp' has an event after 'death' for 1 patient \(7\)"):
        from_events(log.assign(t=[3, 5, 9], code=[1, 2, 0]))
    with refused("'unit' gives one endpoint several units"):
        from_events(log.assign(t=[3, 5, 9], unit=["days", "months", "days"]))


def test_units_in_adtte(adtte):
    with refused("'AVALU' gives one endpoint several units"):
        wr.from_adtte(adtte.assign(AVALU=["MONTHS", "DAYS", "DAYS", "DAYS"]))
    with warned("different units"):
        wr.from_adtte(adtte.assign(AVALU=["MONTHS", "DAYS"] * 2))
    with quiet():
        wr.from_adtte(adtte.assign(AVALU=["DAY", "days"] * 2))


def test_an_empty_flag_is_not_filled_from_another_row(adtte):
    with warned("left out: 'ANL01FL'"):
        assert "ANL01FL" not in wr.from_adtte(adtte.assign(ANL01FL=["Y", None, "Y", "Y"]))


def test_subjects_whom_adsl_lacks_stay_out(adtte):
    with warned(r"ADSL has no row for 1 subject \('02'\)"):
        assert wr.from_adtte(adtte, pd.DataFrame({"USUBJID": [1]})).id.tolist() == ["01"]


def test_dictionary_typed_columns(adtte):
    kind = pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string()))
    coded = adtte.astype(dict.fromkeys(["USUBJID", "PARAMCD", "TRTP"], kind))
    found = wr.from_adtte(coded, coded[["USUBJID", "TRTP"]].iloc[[2, 0]])
    assert (list(found.id), list(found.TRTP), list(found.OS_time)) == (
        ["01", "02"],
        ["A", "B"],
        [9, 7],
    )


def test_small_numbers_keep_their_fractions():
    df = pd.DataFrame({"id": [1, 2], "entry": 0, "last": 12.5, "death": [3, None]})
    assert df.wr.from_dates(
        id="id", start="entry", end="last", events={"d": "death"}
    ).d_time.tolist() == [3, 12.5]
