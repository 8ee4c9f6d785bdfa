"""Ground-motion fields and their sites in the formats of OpenQuake and spreadsheets."""

import pytest

from pbee_plugins.portfolio import event_table

HEAD, ROWS = "event_id,site_id,gmv_PGA\n", "0,0,0.5\n0,1,0.9\n"
EXPORTED = "#,,\"generated_by='OpenQuake engine 3.26.2', start_date='2026-01-05T10:00:00', checksum=12'\"\r\n"
TIMED = '#,,"investigation_time=50.0, ses_per_logic_tree_path=2"\n' + HEAD + ROWS
RATED = "eid,sid,gmv_PGA,rate\n0,0,0.5,1\n0,1,0.9,1\n"
FIELDS = {
    "plain": (HEAD + ROWS, {}, 700),
    "old headings": ("rlzi,sid,eid,gmv_PGA\n0,1,7,0.9\n0,0,7,0.5\n", {}, 700),
    "exported": (EXPORTED + "event_id,gmv_PGA,gmv_SA(1.0),site_id\r\n0,5.0E-01,1,0\r\n0,9.0E-01,1,1\r\n", {}, 700),
    "no prefix": ("Event,Site,pga\n" + ROWS, {}, 700),
    "semicolons": ("event_id;site_id;gmv_PGA\n0;0;0,5\n0;1;0,9\n", {}, 700),
    "ids as floats": (HEAD + "0.0,0.0,0.5\n0,1.0,0.9\n", {}, 700),
    "named events": (HEAD + "north,0,0.5\nnorth,1,0.9\n", {}, 700),
    "a header again": (HEAD + "0,0,0.5\n" + HEAD + "0,1,0.9\n", {}, 700),
    "a unit": ("event_id,site_id,gmv_PGA [m/s2]\n0,0,4.903325\n0,1,8.825985\n", {}, 700),
    "percent of g": ("event_id,site_id,gmv_PGA (%g)\n0,0,50\n0,1,90\n", {}, 700),
    "a title's unit": ("# PGA in cm/s2\n" + HEAD + "0,0,490.3325\n0,1,882.5985\n", {}, 700),
    "two units": ("# PGA in cm/s2\nevent_id,site_id,gmv_PGA [g]\n" + ROWS, {}, "gives the unit cm/s2, but the heading"),
    "unlabelled gal": (HEAD + "0,0,490\n0,1,882\n", {}, "more than any earthquake.*field_units"),
    "unlabelled m/s2": (HEAD + "0,0,4.9\n0,1,8.8\n", {}, "extreme in over a quarter.*field_units"),
    "m/s2 by key": (HEAD + "0,0,4.903325\n0,1,8.825985\n", {"field_units": {"pga": "m/s2"}}, 700),
    "extreme g by key": (HEAD + "0,0,4.9\n0,1,8.8\n", {"field_units": {"PGA": "g"}}, 1100),
    "a key against a heading": (
        "eid,sid,gmv_PGA [g]\n" + ROWS,
        {"field_units": {"PGA": "m/s2"}},
        "gives the unit g, but the study",
    ),
    "a key for another measure": (HEAD + ROWS, {"field_units": {"PGV": "m/s"}}, "no function uses it"),
    "logarithms": (HEAD + "0,0,-0.69\n0,1,-0.1\n", {}, "-0.69 in the event 0 at the site 0.*no logarithm"),
    "vertical": ("# Vertical component\n" + HEAD + ROWS, {}, (700, "fields-vertical")),
    "rates": ("event_id,site_id,gmv_PGA,annual_rate\n0,0,0.5,0.01\n0,1,0.9,0.01\n", {}, 7),
    "rates with a unit": ("eid,sid,gmv_PGA,Rate [1/yr]\n0,0,0.5,0.01\n0,1,0.9,0.01\n", {"years": 5}, 7),
    "rates per 50 years": ("eid,sid,gmv_PGA,rate [1/50yr]\n0,0,0.5,0.5\n0,1,0.9,0.5\n", {}, 7),
    "rates per a title's span": ("# Rates per 100 years\n" + RATED, {}, 7),
    "rates beside another span": ("# Rates of the 500-year plan\n" + RATED, {}, r"500-year.*rate \[1/yr\]"),
    "rates beside a catalog": ("# A catalog of 500 years\n" + RATED, {}, 700),
    "scaled rates": ("# Rates x 1000\n" + RATED, {}, "states a scale"),
    "rates in another unit": ("eid,sid,gmv_PGA,rate [%]\n0,0,0.5,0.01\n", {}, "a rate per year"),
    "two rates": ("eid,sid,gmv_PGA,rate\n0,0,0.5,0.01\n0,1,0.9,0.02\n", {}, "event 0 differ in the column rate"),
    "a negative rate": ("eid,sid,gmv_PGA,rate\n0,0,0.5,-1\n", {}, "rate = -1"),
    "no rate above 0": ("eid,sid,gmv_PGA,rate\n0,0,0.5,0\n", {}, "rate or weight of 0"),
    "weights": ("eid,sid,gmv_PGA,weight\n0,0,0.5,3\n1,1,0.9,1\n", {}, 325),
    "weights in years": ("eid,sid,gmv_PGA,weight\n0,0,0.5,3\n", {"years": 5}, "a column weight is for"),
    "probabilities": ("eid,sid,gmv_PGA,probability\n0,0,0.5,0.1\n", {}, "'probability' may say how likely"),
    "another peril": ("eid,sid,gmv_PGA,liq_prob\n0,0,0.5,0.1\n0,1,0.9,0.2\n", {}, 700),
    "a blank": (HEAD + "0,0,\n0,1,0.9\n", {}, "line 2, column gmv_PGA: empty"),
    "not a number": (HEAD + "0,0,nan\n0,1,0.9\n", {}, "line 2, column gmv_PGA"),
    "a long row": (HEAD + "0,0,0,5\n0,1,0.9\n0,1,0.9\n", {}, "4 cells; expected 3"),
    "cut short": ("event_id,gmv_PGA,site_id\n0,0.5,0\n0,0.9,1\n1,0.3", {}, "the sites '' are not in"),
    "a row twice": (HEAD + ROWS + "0,0,0.4\n", {}, "more than one row for the site 0"),
    "a mean": (HEAD + ROWS + "mean,0,0.5\n", {}, "'mean' sums up"),
    "a total in an unused column": ("note," + HEAD + "a,0,0,0.5\nb,0,1,0.9\nTotal,1,1,1.4\n", {}, "line 4: 'Total'"),
    "another measure": ("event_id,site_id,gmv_SA(0.3)\n" + ROWS, {}, "expected one column gmv_PGA"),
    "sites from 1": (HEAD + "0,1,0.5\n0,2,0.9\n", {}, "the sites '2' are not in"),
    "a missing row": (HEAD + ROWS + "1,0,0.5\n", {}, 500),
    "a site never shaken": (HEAD + "0,0,0.5\n", {}, (300, "fields-site-unshaken")),
    "a missing event": (HEAD + ROWS + "2,0,0.5\n", {}, (500, "fields-missing-events")),
    "events counted": (HEAD + ROWS + "2,0,0.5\n", {"events": 4}, 250),
    "too few counted": (HEAD + ROWS + "2,0,0.5\n", {"events": 1}, "events = 1, but"),
    "a span, unused": (TIMED, {}, "set portfolio.years"),
    "a scenario's return period": ("# The 475-year scenario\n" + HEAD + ROWS, {}, 700),
    "a catalog's length": ("# A catalog of 100 years\n" + HEAD + ROWS, {}, 7),
    "a catalog, contradicted": ("# A catalog of 100 years\n" + HEAD + ROWS, {"years": 50}, "years = 50, but"),
    "a span in free text": ("# The 5-year plan\n" + HEAD + ROWS, {}, "portfolio.years.*portfolio.events"),
    "that, as a scenario": ("# The 5-year plan\n" + HEAD + ROWS, {"events": 1}, 700),
    "an unresolved span": ("# Zone 4,50-year set\n" + HEAD + ROWS, {"years": 100}, 7),
    "a scale": ("# PGA x 1000\n" + HEAD + ROWS, {}, "states a scale.*field_units"),
    "a scale, resolved by key": ("# PGA x 1000\n" + HEAD + "0,0,500\n0,1,900\n", {"field_units": {"PGA": "mg"}}, 700),
    "a unit as a suffix": ("eid,sid,gmv_PGA_gal\n0,0,490.3325\n0,1,882.5985\n", {}, 700),
    "another measure's unit": ("# PGV in m/s\n" + HEAD + ROWS, {}, 700),
    "a unit for each": ("# SA(1.0) in g, PGA in %g\n" + HEAD + "0,0,50\n0,1,90\n", {}, 700),
    "a span, agreed": (TIMED, {"years": 100}, 7),
    "a span, contradicted": (TIMED, {"years": 50}, "portfolio.years = 50, but"),
    "realizations": (
        "rlz_id,eid,sid,gmv_PGA\n0,0,0,0.5\n1,1,1,0.9\n",
        {"years": 10},
        "2 logic-tree.*realizations_file",
    ),
    "too weak": (HEAD + "0,0,0.005\n0,1,0.009\n", {}, (0, "portfolio-no-loss")),
    "no rows": (HEAD, {}, "no rows"),
}


@pytest.mark.parametrize("is_large", [False, True], ids=["small", "large"])
@pytest.mark.parametrize(("text", "keys", "expected"), FIELDS.values(), ids=FIELDS)
def test_fields(assert_outcome, monkeypatch, text, keys, expected, is_large):
    if is_large:
        monkeypatch.setattr(event_table, "MIN_FAST_PATH_BYTES", 0)
    assert_outcome(expected, {"fields.csv": text}, **keys)


SITES = {
    "in another order": ("lat,lon,site_id\n45,11,1\n45,10,0\n", 700),
    "a site model": ("sid,lon,lat,vs30\n0,10,45,760\n1,11,45,300\n2,12,45,400\n", 700),
    "no ids": ("lon,lat\n10,45\n11,45\n", "sorted coordinates"),
    "an id twice": ("site_id,lon,lat\n0,10,45\n1,11,45\n1,12,45\n", "each site's id once"),
    "a place twice": ("site_id,lon,lat\n0,10,45\n1,10,45\n", "the same coordinates"),
    "14.9 km away": ("site_id,lon,lat\n0,10,45.134\n1,11,45\n", 700),
    "15.1 km away": ("site_id,lon,lat\n0,10,45.136\n1,11,45\n", "15.1 km away.*max_distance"),
}


@pytest.mark.parametrize(("text", "expected"), SITES.values(), ids=SITES)
def test_sites(assert_outcome, text, expected):
    assert_outcome(expected, {"sites.csv": text})


def test_custom_ids_stay_text_and_sites_are_found_across_the_date_line(assert_outcome, monkeypatch):
    monkeypatch.setattr(event_table, "MIN_FAST_PATH_BYTES", 0)
    files = {
        "fields.csv": "event_id,gmv_PGA,custom_site_id\n0,0.5,007\n0,0.9,1e5\n",
        "sites.csv": "site_id,custom_site_id,lon,lat\n0,1e5,181,-17\n1,007,179.99,-17\n",
        "assets.csv": "id,lon,lat,taxonomy,structural\na,-179.99,-17,A,1000\nb,-179,-17,B,2000\n",
    }
    assert_outcome(700, files)
