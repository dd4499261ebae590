"""One simulated outbreak, laid out as each publisher would, and the questions a file can raise."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mahamari.data.errors import InputError
from mahamari.data.options import ReadOptions
from mahamari.data.regions import load_regions
from mahamari.data.series import read_series

DAYS = pd.date_range("2020-03-05", periods=45, name="date")
CODES = {"Goa": "GA", "India": "TT", "Kerala": "KL"}
ROWS = pd.MultiIndex.from_product([CODES, DAYS], names=["region", "date"])
RANDOM = np.random.default_rng(0)
NEW = pd.DataFrame({"cases": RANDOM.poisson(80, 135), "deaths": RANDOM.poisson(2, 135)}, ROWS)
TOTAL = NEW.groupby("region").cumsum()
new, total = NEW.reset_index(), TOTAL.reset_index()


def dates_across(counts, form="%Y-%m-%d"):
    return counts.unstack().rename(columns=lambda day: day.strftime(form)).reset_index()


def regions_across(counts):
    return counts.unstack("region").reset_index()


def hopkins(stream):
    wide = dates_across(TOTAL[stream], "%m/%d/%y")
    front = {"Province/State": "", "Country/Region": wide.pop("region"), "Lat": 1.5, "Long": -2.25}
    return pd.concat([pd.DataFrame(front), wide], axis=1)


def hopkins_us(stream):
    wide = dates_across(TOTAL[stream], "%m/%d/%y")
    front = {"UID": 84001001, "FIPS": 1001.0, "Admin2": wide.pop("region")}
    front |= {"Province_State": "Ohio", "Country_Region": "US", "Combined_Key": "A, Ohio, US"}
    return pd.concat([pd.DataFrame(front), wide], axis=1)


def covid19india_wide():
    by_status = NEW.set_axis(["Confirmed", "Deceased"], axis=1).rename_axis(columns="Status")
    wide = by_status.stack().unstack("region").rename(columns=CODES).reset_index()
    wide.insert(0, "Date", wide["date"].dt.strftime("%d-%b-%y"))
    return wide.rename(columns={"date": "Date_YMD"})


def frame(**columns):
    return pd.DataFrame(columns)


LAYOUTS = {
    "long, daily": {"a.csv": new},
    "long, cumulative": {"a.csv": total},
    "one count a row": {"a.csv": new.melt(["region", "date"])},
    "one count a row, in a column of cases": {
        "a.csv": new.melt(["region", "date"], var_name="status", value_name="Cases ")
    },
    "dates across, cumulative": {f"{s}.csv": dates_across(TOTAL[s]) for s in NEW},
    "a file a count": {"a.csv": new.drop(columns="deaths"), "b.csv": total.drop(columns="cases")},
    "a file a region": {f"{name}.csv": NEW.loc[name].reset_index() for name in CODES},
    "a file a period": {"b.csv": new[new.date >= DAYS[20]], "a.csv": new[new.date <= DAYS[25]]},
    "dates across, daily": {f"{s}.csv": dates_across(NEW[s]) for s in NEW},
    "dates across, as serial numbers": {
        f"{s}.csv": dates_across(NEW[s]).set_axis(["region", *range(43895, 43940)], axis=1)
        for s in NEW
    },
    "regions across, daily": {f"{s}.csv": regions_across(NEW[s]) for s in NEW},
    "regions across, cumulative": {f"{s}.csv": regions_across(TOTAL[s]) for s in NEW},
    "Johns Hopkins": {
        "time_series_covid19_deaths_global.csv": hopkins("deaths"),
        "time_series_covid19_confirmed_global.csv": hopkins("cases"),
    },
    "Johns Hopkins, US": {
        "time_series_covid19_confirmed_US.csv": hopkins_us("cases"),
        "time_series_covid19_deaths_US.csv": hopkins_us("deaths").assign(Population=55_000),
    },
    "Our World in Data": {
        "owid-covid-data.csv": frame(
            iso_code=new.region.map(CODES),
            continent="Asia",
            location=new.region,
            date=new.date,
            total_cases=total.cases * 1.0,
            new_cases=new.cases * 1.0,
            new_cases_smoothed=new.cases / 7,
            total_deaths=total.deaths.mask(total.deaths == 0),
            new_deaths=new.deaths * 1.0,
            total_cases_per_million=total.cases / 1.234,
            population=1_234_000.0,
        )
    },
    "New York Times": {
        "us-counties.csv": frame(
            date=new.date,
            county=new.region,
            state="Ohio",
            fips="01001",
            cases=total.cases,
            deaths=total.deaths,
        ).sort_values("date")
    },
    "WHO": {
        "WHO-COVID-19-global-data.csv": frame(
            Date_reported=new.date,
            Country_code="NA",
            Country=new.region,
            WHO_region="SEARO",
            New_cases=new.cases,
            Cumulative_cases=total.cases,
            New_deaths=new.deaths.mask(new.deaths == 0),
            Cumulative_deaths=total.deaths,
        )
    },
    "covid19india, long": {
        "states.csv": frame(
            Date=new.date,
            State=new.region,
            Confirmed=total.cases,
            Recovered=total.cases // 2,
            Deceased=total.deaths,
            Other=0,
            Tested="",
        )
    },
    "covid19india, wide": {"state_wise_daily.csv": covid19india_wide()},
}


def written(folder, tables):
    for name, table in tables.items():
        table.to_csv(folder / name, index=False)
    return [folder / name for name in tables]


def daily(sources, **options):
    found = read_series(sources, ReadOptions(**options)).daily()
    return found.sort_values(["region", "date"]).to_csv(index=False)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_reads_like_the_plain_one(tmp_path, layout):
    assert daily(written(tmp_path, LAYOUTS[layout])) == new.to_csv(index=False)


CONTAINERS = {
    "tsv": lambda table, file: table.to_csv(file, sep="\t", index=False, encoding="utf-16"),
    "csv.gz": lambda table, file: table.to_csv(file, sep=";", decimal=",", index=False),
    "xlsx": lambda table, file: table.to_excel(file, index=False, startrow=2),
    "parquet": lambda table, file: table.to_parquet(file),
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("layout", ["Johns Hopkins", "Our World in Data", "covid19india, wide"])
def test_layouts_read_alike_in_any_container_and_order(tmp_path, layout, container):
    for name, table in LAYOUTS[layout].items():
        shuffled = table.sample(frac=1, random_state=0, ignore_index=True)
        CONTAINERS[container](shuffled, tmp_path / name.replace("csv", container))
    assert daily(sorted(tmp_path.iterdir())) == new.to_csv(index=False)


@pytest.mark.parametrize(
    ("layout", "population"), [("Our World in Data", 1_234_000), ("Johns Hopkins, US", 55_000)]
)
def test_a_publishers_populations_are_used(tmp_path, layout, population):
    regions = load_regions(read_series(written(tmp_path, LAYOUTS[layout]))).regions
    assert [region.population for region in regions] == [population] * 3


def test_dates_may_carry_a_time_zone():
    local = new.assign(date=new.date.dt.tz_localize("Asia/Kolkata"))
    assert daily([local]) == new.to_csv(index=False)


def test_columns_can_be_named_and_what_was_understood_is_told():
    own = total.set_axis(["Kreis", "Tag", "Erkrankte", "Tote"], axis=1).assign(Tests=1)
    with pytest.raises(InputError, match=r'no column "cases".* read\.columns\.cases=NAME'):
        read_series([own])
    options = ReadOptions(columns=dict(zip(total.columns, own.columns, strict=False)))
    assert daily([own], **options.model_dump()) == new.to_csv(index=False)
    told = " ".join(read_series([own], options).understood)
    for part in ("3 regions, from 2020-03-05", "Cases are cumulative", "not used: tests"):
        assert part in told


def test_a_missing_day_is_missing():
    holed = new.drop(index=10).assign(deaths=lambda table: table.deaths.mask(table.index == 20))
    counts = load_regions(read_series([holed]), names=["Goa"], population=1e6).regions[0].counts
    assert counts.index[counts["cases"].isna()].tolist() == [DAYS[10]]
    assert counts.index[counts["deaths"].isna()].tolist() == [DAYS[10], DAYS[20]]


@pytest.mark.parametrize(
    ("column", "dates", "last"),
    [
        ("Week ending", ["2020-03-01", "2020-03-08"], "2020-03-08"),
        ("Week beginning", ["2020-02-24", "2020-03-02"], "2020-03-08"),
        ("week", ["2020-W09", "2020-W10"], "2020-03-08"),
        ("month", ["January 2020", "February 2020"], "2020-02-29"),
        ("Start of week", ["2020-02-24", "2020-03-02"], "2020-03-08"),
        ("week_start", ["2020-W09", "2020-W10"], "2020-03-08"),
        ("Month", pd.to_datetime(["2020-01", "2020-02"]), "2020-02-29"),
        ("date", ["2020-01-01", "2020-02-01"], "2020-02-01"),
    ],
)
def test_a_period_is_dated_by_its_last_day(column, dates, last):
    found = read_series([pd.DataFrame({column: dates, "new_cases": [5, 3]})]).daily()
    assert found.date.max() == pd.Timestamp(last)


def test_months_across_are_dated_by_their_last_days():
    wide = pd.DataFrame({"region": ["Goa"], "Jan 2021": 5, "Feb 2021": 9, "Mar 2021": 3})
    assert read_series([wide]).daily().date.dt.day.tolist() == [31, 28, 31]


def test_half_of_a_population_is_not_taken_for_the_whole():
    sexes = frame(sex=["male", "female"], population=[100_000, 98_000])
    with pytest.raises(InputError, match="row 2: a second population"):
        load_regions(read_series([new]), names=["Goa"], population=sexes.assign(region="Goa"))
    split = read_series([new.merge(sexes, how="cross")], ReadOptions(duplicates="sum"))
    with pytest.raises(InputError, match="row 2: a second population"):
        load_regions(split)
    years = frame(region="Goa", year=[2020, 2021], population=[100_000, 101_000])
    (goa,) = load_regions(read_series([new]), names=["Goa"], population=years).regions
    assert goa.population == 100_000


def test_daily_or_cumulative_is_asked():
    rising = frame(date=DAYS[:6], cases=[1, 2, 4, 7, 12, 20])
    with pytest.raises(InputError, match=r"could be daily or cumulative.* read\.cumulative=true"):
        read_series([rising])
    for cumulative, cases in {True: 20, False: 46}.items():
        assert (
            read_series([rising], ReadOptions(cumulative=cumulative)).daily().cases.sum() == cases
        )


def test_a_name_that_the_values_contradict_is_asked_about():
    with pytest.raises(InputError, match="cumulative by its name, but its values look daily"):
        read_series([new.rename(columns={"cases": "total_cases"})])


def test_one_death_struck_off_does_not_make_the_deaths_daily():
    few = frame(
        date=DAYS, cases=TOTAL.loc["Goa"].cases.values, deaths=[0, 1, 0] + [1] * 21 + [2] * 21
    )
    assert read_series([few]).daily().deaths.sum() == 2


def test_deaths_that_never_fall_beside_daily_cases_are_asked_about():
    mixed = frame(date=DAYS, cases=NEW.loc["Goa"].cases.values, deaths=np.arange(45) // 9)
    with pytest.raises(InputError, match='"deaths" could be daily or cumulative'):
        read_series([mixed])


@settings(max_examples=60)
@example(seed=346, days=38, level=10_000, growth=0.08, cumulative=False)
@given(
    seed=st.integers(0, 999),
    days=st.integers(2, 45),
    level=st.sampled_from([0.3, 3, 100, 10_000]),
    growth=st.sampled_from([-0.1, 0, 0.02, 0.08, 0.25]),
    cumulative=st.booleans(),
)
def test_daily_and_cumulative_are_never_mistaken(seed, days, level, growth, cumulative):
    random = np.random.default_rng(seed)
    cases = random.poisson(level * np.exp(growth * np.arange(days)))
    counts = pd.DataFrame({"cases": cases, "deaths": random.binomial(cases, 0.03)}, DAYS[:days])
    try:
        found = read_series([counts.cumsum() if cumulative else counts]).daily()
    except InputError as error:
        assert "read.cumulative" in str(error)
    else:
        assert found[["cases", "deaths"]].to_numpy().tolist() == counts.to_numpy().tolist()


@pytest.mark.parametrize(("how", "cases"), [("sum", 12), ("first", 5), ("last", 7)])
def test_two_rows_for_one_day_are_asked_about(how, cases):
    twice = frame(date=DAYS[[0, 1, 1]], new_cases=[3, 5, 7])
    with pytest.raises(InputError, match=r"row 3: a second row for 2020-03-06 .* read\.duplicates"):
        read_series([twice])
    assert read_series([twice], ReadOptions(duplicates=how)).daily().cases.tolist() == [3, cases]


def test_names_stay_as_they_are_in_any_script(tmp_path):
    names = ["NA", "पुणे", "武汉", "<script>alert(1)</script>", "=1+1", "007", "a/b"]
    table = frame(region=names, date=DAYS[0], new_cases=1)
    assert read_series(written(tmp_path, {"a.csv": table})).names == names


def test_a_name_in_two_cases_is_one_region():
    shouting = new.assign(region=new.region.mask(new.date > DAYS[9], new.region.str.upper()))
    assert daily([shouting]) == new.to_csv(index=False)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ([], "No file"),
        ([new.drop(columns="date")], 'no column "date"'),
        ([new.drop(columns="cases")], 'no column "cases"'),
        ([new.assign(cases=np.nan, deaths=np.nan)], "every one is blank"),
        ([new.assign(date=new.date.mask(new.index == 4))], "row 5: .* no date"),
        ([new.assign(region=new.region.mask(new.index == 4))], "row 5: .* no region"),
        ([new.assign(cases=new.cases.mask(new.index == 4, -999))], "code for a missing value"),
        ([new.rename(columns={"region": "age_group"})], r"read\.duplicates=sum"),
        ([new.assign(positives=1)], "could both be the cases"),
        ([new, new.assign(cases=new.cases + 1)], 'both have cases for "Goa"'),
        ([new.replace(DAYS[3], pd.Timestamp("2050-03-08"))], "longer than 7,305 days"),
        ([frame(region=range(10_001), date=DAYS[0], cases=1)], "the limit is 10,000"),
    ],
)
def test_what_cannot_be_a_case_series_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        read_series(tables)


def test_a_day_with_a_blank_part_is_not_summed(tmp_path):
    rows = ["date,sex,new_cases", "2020-03-05,f,1", "2020-03-05,m,2", "2020-03-06,f,4"]
    (file := tmp_path / "parts.csv").write_text("\n".join([*rows, "2020-03-06,m,"]))
    with pytest.raises(InputError, match=r"line 4: another row for this day has no cases"):
        read_series([file], ReadOptions(duplicates="sum"))


@pytest.mark.parametrize("ending", [".csv", ".CSV", ".csv.gz", ".xlsx"])
def test_a_file_with_no_region_gives_its_whole_name(tmp_path, ending):
    table = pd.DataFrame({"date": ["2020-03-05", "2020-03-06"], "new_cases": [3, 1]})
    write = table.to_excel if ending == ".xlsx" else table.to_csv
    write(file := tmp_path / f"St.Louis{ending}", index=False)
    assert read_series([file], ReadOptions()).names == ["St.Louis"]
