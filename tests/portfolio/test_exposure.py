"""Exposures and taxonomy mappings in the formats of OpenQuake, GEM, Oasis and spreadsheets."""

import gzip

import openpyxl
import pytest

HEAD = "id,lon,lat,taxonomy,structural\n"
ROWS = "a,10,45,A,1000\nb,11,45,B,2000\n"
COUNTED = "id,lon,lat,taxonomy,number,area,structural\na,10,45,A,2,10,1000\nb,11,45,B,3,100,2000\n"
SKIP = {"unmapped": "skip"}
AGGREGATED = {"values": "aggregated"}
AREAS = "lon,lat,taxonomy,{}\n10,45,A,10,1000\n"
TOWNS = "id,lon,lat,taxonomy,structural,town\na,10,45,A,1000,Port\nb,11,45,B,2000,Port\n"
PRICE = {"structural": "COST_PER_AREA_EUR"}
ESRM20 = "LONGITUDE,LATITUDE,TAXONOMY,BUILDINGS,DWELLINGS,AREA_PER_DWELLING_SQM,COST_PER_AREA_EUR\n10,45,A,2,5,80,900\n"
OASIS = "LocNumber,Longitude,Latitude,ConstructionCode,BuildingTIV,LocCurrency\n1,10,45,A,1000,EUR\n2,11,45,B,2000,{}\n"
TABLES = {
    "semicolons": ("id;lon;lat;taxonomy;structural\na;10,0;45,0;A;1.000,00\nb;11,0;45,0;B;2.000,00\n", {}, 700),
    "gzipped": (gzip.compress((HEAD + ROWS).encode()), {}, 700),
    "ids like comments": (HEAD + "#12 High St,10,45,A,1000\n% 2,11,45,B,2000\n", {}, 700),
    "UTF-16": ((HEAD + ROWS).replace(",", "\t").encode("utf-16"), {}, 700),
    "currency signs": (HEAD + 'a,10,45,A,"$1,000.00"\nb,11,45,B,"$2,000.00"\n', {}, 700),
    "GEM's headings": ("ASSET_ID,LONGITUDE,LATITUDE,TAXONOMY,COST_STRUCTURAL_USD\n" + ROWS, {}, 700),
    "OpenQuake's export": ("asset_id,lon,lat,taxonomy,value-structural\n" + ROWS, {}, 700),
    "latitude first": ("Lat,Long,Class,Structural value [EUR]\n45,10,A,1000\n45,11,B,2000\n", {}, 700),
    "own headings": ("id,lon,lat,Typ,Wert\n" + ROWS, {"columns": {"taxonomy": "Typ", "structural": "Wert"}}, 700),
    "unknown heading": ("id,lon,lat,taxonomy,Wert\n" + ROWS, {}, "portfolio.columns.structural"),
    "misspelt key": (HEAD + ROWS, {"columns": {"taxonomie": "id"}}, "did you mean 'taxonomy'"),
    "two candidates": ("lon,lat,taxonomy,structural_usd,structural_eur\n10,45,A,1,2\n", {}, "may each be structural"),
    "nonstructural too": (
        "lon,lat,taxonomy,nonstructural,structural\n10,45,A,5,1000\n",
        {},
        (300, "exposure-kind-unassessed"),
    ),
    "a number beside": (COUNTED, {}, (700, "exposure-basis-assumed")),
    "declared aggregated": (COUNTED, {"values": "aggregated"}, 700),
    "per building": (COUNTED, {"values": "per_asset"}, 1800),
    "per area": (COUNTED, {"values": "per_area"}, 43_000),
    "no buildings": (COUNTED.replace("A,2", "A,0"), {"values": "per_asset"}, (1200, "exposure-zero-multiplier")),
    "heading per area": (COUNTED.replace("structural", "structural [USD/m2]"), {}, 43_000),
    "that, contradicted": (COUNTED.replace("structural", "structural [USD/m2]"), AGGREGATED, r"USD/m2.*are per_area"),
    "other units of area": (AREAS.format("area [m2],structural [USD/ft2]"), {}, 3000 / 0.3048**2),
    "an area's unit in a title": ("# Areas in ft2\n" + AREAS.format("area,structural [$/m2]"), {}, 3000 * 0.3048**2),
    "a negative power": (AREAS.format("area,structural [USD m-2]"), {}, 3000),
    "an unknown unit of area": (AREAS.format("area [acre],structural [$/m2]"), {}, "acre"),
    "an unresolved basis": (AREAS.format("area,structural [USD per asset]"), {}, "set portfolio.values"),
    "ESRM20's dwellings": (ESRM20, {"columns": {"area": "AREA_PER_DWELLING_SQM", **PRICE}}, 0.3 * 5 * 80 * 900),
    "no dwellings": (
        ESRM20.replace(",DWELLINGS", ",FLATS"),
        {"columns": {"area": "AREA_PER_DWELLING_SQM", **PRICE}},
        "portfolio.columns.dwellings",
    ),
    "a blank multiplier": (COUNTED.replace("A,2", "A,"), {"values": "per_asset"}, "line 2, column number: empty"),
    "that, confirmed": (COUNTED.replace("structural", "structural [USD/m2]"), {"values": "per_area"}, 43_000),
    "title per building": ("# Costs per building\n" + COUNTED, {}, 1800),
    "a basis with no subject": ("# Figures per building\n" + COUNTED, {}, "set portfolio.values"),
    "that, resolved by key": ("# Figures per building\n" + COUNTED, AGGREGATED, 700),
    "one price": ("# Costs at 1200 EUR/m2\n" + HEAD + ROWS, {}, 700),
    "thousands": ("# Values in thousands of USD\n" + HEAD + ROWS, {}, 700_000),
    "millions in a heading": ("id,lon,lat,taxonomy,COST_STRUCTURAL_MILLION_USD\n" + ROWS, {}, 700e6),
    "kEUR in a heading": ("id,lon,lat,taxonomy,structural_kEUR\n" + ROWS, {}, 700_000),
    "two scales": ("# In millions\nid,lon,lat,taxonomy,structural [kEUR]\n" + ROWS, {}, "correct one of them"),
    "an unresolved scale": ("# Costs x 1000\n" + HEAD + ROWS, {}, "portfolio.value_scale"),
    "a scale by key": ("# Costs x 1000\n" + HEAD + ROWS, {"value_scale": 1000}, 700_000),
    "a scale, contradicted": ("# In thousands\n" + HEAD + ROWS, {"value_scale": 1}, "the study gives 1"),
    "a scale of people": ("# Population in thousands\n" + HEAD + ROWS, {}, 700),
    "thousands, stated": ("# In thousands\n" + HEAD.replace("ral", "ral [USD]") + ROWS, {"currency": "kUSD"}, 700),
    "thousands and a currency": ("# In thousands\n" + HEAD + ROWS, {"currency": "USD"}, 700_000),
    "a quantity": ("# A town of 2 million people\n" + HEAD + ROWS, {}, 700),
    "a wrong count": ("# 3 assets of the campus\n" + HEAD + ROWS, {}, (700, "exposure-count-mismatch")),
    "a total": (HEAD + ROWS + "Total,,,,3000\n", {}, "line 4: 'Total' sums up"),
    "a subtotal": (HEAD + ROWS + "Port subtotal,10,45,A,3000\nc,10,45,A,5\n", {}, "line 4: 'Port subtotal' is a sub"),
    "a total of a group": (HEAD + ROWS + "Total Port,10,45,A,3000\nc,10,45,A,5\n", {}, "line 4: 'Total Port'"),
    "a subtotal in a tag": (TOWNS + "c,10,45,A,3000,Port total\n", {}, "line 4: 'Port total'"),
    "a spreadsheet's subtotal": (TOWNS + ",,,,3000,Port Total\n", {}, "line 4: 'Port Total'"),
    "a name with that word": (HEAD + ROWS + "Total depot,10,45,A,2000\n", {}, 1300),
    "a category with that word": (TOWNS.replace("Port", "Total") + "c,10,45,A,3000,Total\n", {}, 1600),
    "GEM's building cost": ("ID_0,LONGITUDE,LATITUDE,TAXONOMY,BLDG_REPL_COST_USD\n" + ROWS, {}, 700),
    "Oasis's locations": (OASIS.format("EUR"), {}, 700),
    "Oasis's currencies": (OASIS.format("JPY"), {}, "'JPY'; expected EUR"),
    "a blank as zero": (HEAD + ROWS + "c,10,45,A,\n", {"blank_values": "zero"}, 700),
    "an unlabelled total": (HEAD + ROWS + "c,10,45,A,1000\nd,10,45,A,4000\n", {}, "line 5: .*sum of all other rows"),
    "that row, moved up": (HEAD + "d,10,45,A,4000\n" + ROWS + "c,10,45,A,1000\n", {}, 2200),
    "unit prices with no basis": (COUNTED + "c,10,45,A,7,10,1000\n", {}, "one structural.*portfolio.values"),
    "unit prices with a basis": (COUNTED + "c,10,45,A,7,10,1000\n", {"values": "per_asset"}, 3900),
    "per building with no number": (HEAD + ROWS, {"values": "per_asset"}, 700),
    "an unknown count": (COUNTED.replace("number", "Anzahl"), {"values": "per_asset"}, "'Anzahl'.*columns.number"),
    "an unknown count, unneeded": (COUNTED.replace("number", "Anzahl"), {}, 700),
    "a blank value": (HEAD + ROWS + "c,10,45,A,\n", {}, "line 4, column structural: empty"),
    "a negative value": (HEAD + ROWS + "c,10,45,A,-999\n", {}, "'-999'; expected an amount"),
    "no taxonomy": (HEAD + ROWS + "c,10,45,,5\n", {}, "line 4, column taxonomy: empty"),
    "an id twice": (HEAD + ROWS + "a,10,45,A,5\n", {}, "line 4, column id: 'a'; an earlier row"),
    "projected": (HEAD + "a,500000,4980000,A,1000\n", {}, "not a projected coordinate"),
    "swapped": (HEAD + "a,45,10,A,1000\n", {}, "seem to be swapped"),
    "not geocoded": (HEAD + ROWS + "c,0,0,A,1000\n", {}, r"25% of the value, in 1 asset \(c\).*max_distance.*unmapped"),
    "one swapped": (HEAD + ROWS + "c,45,10,A,1000\n", {}, "swapped.*max_distance.*unmapped"),
    "no site, skipped": (HEAD + ROWS + "c,0,0,A,1000\n", SKIP, (700, "portfolio-no-site")),
    "another taxonomy": (HEAD + ROWS + "c,10,45,a,1000\n", {}, r"function 'a' \(did you mean 'A'.*unmapped"),
    "no function, skipped": (HEAD + ROWS + "c,10,45,a,1000\n", SKIP, (700, "portfolio-no-function")),
    "no function and no value": (HEAD + ROWS + "c,0,0,Z,0\n", {}, 700),
    "shares": (HEAD + "a,10,45,A,40%\nb,11,45,B,60%\n", {}, "holds fractions"),
    "no rows": (HEAD, {}, "no assets"),
    "no value": (HEAD + "a,10,45,A,0\n", {}, "every value is 0"),
}


@pytest.mark.parametrize(("text", "keys", "expected"), TABLES.values(), ids=TABLES)
def test_plain_table(assert_outcome, text, keys, expected):
    assert_outcome(expected, {"assets.csv": text}, **keys)


def test_workbook_with_a_title_and_tags(run_portfolio):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    sheet = book.create_sheet("Sites")
    for row in (["Our sites"], [], ["Lon", "Lat", "Taxonomy", "Structural (EUR)", "Town", "Built"]):
        sheet.append(row)
    for row in ([10, 45, "A", 1000, "Ulm", 1950], [11, 45, "B", 2000, "Köln", 1990]):
        sheet.append(row)
    book.save("book.xlsx")
    data = run_portfolio(exposure="book.xlsx#Sites").to_dict()
    assert data["unit"] == "EUR"
    assert data["events"]["by_tag"] == {"Town": pytest.approx({"Ulm": 300, "Köln": 400})}
    assert list(run_portfolio(exposure="book.xlsx#Sites", tags=["Built"]).exposure.tags["Built"].names) == [
        "1950",
        "1990",
    ]


def format_model(basis="aggregated", area="", assets="assets.csv", more="", costs=""):
    return (
        '<nrml xmlns="http://openquake.org/xmlns/nrml/0.5"><exposureModel id="e"><conversions>'
        + (area and f'<area type="{area}" unit="SQM"/>')
        + f'<costTypes><costType name="structural" type="{basis}" unit="USD"/>{costs}</costTypes></conversions>'
        + f"{more}<assets>{assets}</assets></exposureModel></nrml>"
    )


def format_asset(costs='<cost type="structural" value="1000"/>', number='number="2"'):
    return f'<asset id="a" taxonomy="A" {number} area="10"><location lon="10" lat="45"/><costs>{costs}</costs></asset>'


RENAMED = '<exposureFields><field oq="value-structural" input="area"/></exposureFields>'
MODELS = {
    "aggregated": (format_model(), 700),
    "per asset": (format_model("per_asset"), 1800),
    "per area, whole": (format_model("per_area", "aggregated"), 43_000),
    "per area, of each": (format_model("per_area", "per_asset"), 126_000),
    "per area, undeclared": (format_model("per_area"), "expected <area"),
    "another basis": (format_model("per_floor"), "'per_floor': expected aggregated"),
    "inline": (format_model("per_area", "per_asset", format_asset()), 6000),
    "inline with no number": (format_model("per_asset", assets=format_asset(number="")), 300),
    "inline with one number": (
        format_model("per_asset", assets=format_asset() + format_asset(number="").replace('"a"', '"b"')),
        900,
    ),
    "inline with no tag": (format_model(assets=format_asset(), more="<tagNames>county</tagNames>"), 300),
    "inline with decimal commas": (
        format_model(assets=format_asset('<cost type="structural" value="1000,50"/>')),
        300.15,
    ),
    "a gzipped table": (format_model(assets="more.csv.gz"), 30),
    "a table as Excel saves it": (format_model(assets=".\\excel.csv"), 30.15),
    "a scaled unit": (format_model().replace("USD", "million USD"), 700e6),
    "inline with no cost": (
        format_model(assets=format_asset() + format_asset("").replace('"a"', '"b"')),
        "row 2, column structural: empty",
    ),
    "a cost twice": (
        format_model(assets=format_asset('<cost type="structural" value="1"/>' * 2)),
        "gives 'structural' twice",
    ),
    "renamed": (format_model(more=RENAMED), 23),
    "two tables": (format_model(assets="\n assets.csv more.csv\n"), 730),
    "a space in a name": (format_model(assets="my assets.csv"), 30),
    "one table twice": (format_model(assets="assets.csv assets.csv"), "the id 'a' is in"),
    "a missing table": (format_model(assets="asets.csv"), "did you mean 'assets.csv'"),
    "no assets": (format_model(assets=""), "either the names of tables"),
    "a missing tag": (format_model(more="<tagNames>county</tagNames>"), "a column named county"),
    "another currency": (format_model(assets="euros.csv"), "another unit than the declared USD"),
    "unassessed": (
        format_model(costs='<costType name="contents" type="aggregated" unit="USD"/>'),
        (700, "exposure-kind-unassessed"),
    ),
    "a remark": (format_model(more="<description>In millions</description>"), 700e6),
    "an unknown part": (format_model(more="<tagnames>id</tagnames>"), (700, "exposure-unknown-element")),
    "another model": ("<nrml><fragilityModel/></nrml>", "found <fragilityModel>"),
}


@pytest.mark.parametrize(("text", "expected"), MODELS.values(), ids=MODELS)
def test_exposure_model(assert_outcome, text, expected):
    more = dict.fromkeys(["more.csv", "my assets.csv"], HEAD + "c,10,45,A,100\n")
    more["more.csv.gz"] = gzip.compress(more["more.csv"].encode())
    more["excel.csv"] = "ID;Lon;Lat;Taxonomy;Structural\r\nc;10,0;45,0;A;100,50 $\r\n;;;;\r\n".encode("utf-8-sig")
    euros = HEAD.replace("structural", "structural [EUR]") + ROWS
    assert_outcome(expected, {"e.xml": text, "assets.csv": COUNTED, "euros.csv": euros, **more}, exposure="e.xml")


def test_people_are_never_added_to_money(assert_outcome, run_portfolio):
    files = {"e.xml": format_model(more="<occupancyPeriods>night</occupancyPeriods>")}
    files["assets.csv"] = "id,lon,lat,taxonomy,structural,night\na,10,45,A,1000,10\n"
    both = {"structural": "model.xml", "occupants": "model.xml"}
    events = run_portfolio(files, exposure="e.xml", vulnerability=both).to_dict()["events"]
    assert (events["mean"], events["by_kind"]) == (pytest.approx(300), {"structural": pytest.approx(300)})
    assert (events["kinds"]["occupants"]["mean"], events["kinds"]["occupants"]["unit"]) == (pytest.approx(3), "people")
    assert_outcome((3, "model-category-mismatch"), files, exposure="e.xml", vulnerability={"occupants": "model.xml"})


MAP = "taxonomy,conversion,weight\n"
MAPPINGS = {
    "weights": (MAP + "A,A,0.5\nA,B,0.5\nB,B,1\n", {}, 600),
    "no weights": ("taxonomy,risk_id\nA,B\nB,B\n", {}, 500),
    "percent": (MAP + "A,A,50%\nA,B,50%\nB,B,100%\n", {}, 600),
    "decimal commas": ("Taxonomy;Conversion;Weight\nA;A;0,5\nA;B;0,5\nB;B;1\n", {}, 600),
    "rounded thirds": (MAP + "A,A,0.33\nA,A,0.33\nA,B,0.33\nB,B,1\n", {}, 400 + 700 / 3),
    "a weight of 0": (MAP + "A,A,1\nA,Z,0\nB,B,1\n", {}, 700),
    "further taxonomies": (MAP + "A,A,1\nB,B,1\nC,Z,1\n", {}, 700),
    "bare percent": (MAP + "A,A,50\nA,B,50\nB,B,100\n", {}, "head percentages"),
    "short of 1": (MAP + "A,A,0.5\nA,B,0.3\nB,B,1\n", {}, "line 2: the weights of 'A' add up to 0.8"),
    "a row twice": (MAP + "A,A,1\nA,A,1\nB,B,1\n", {}, "add up to 2"),
    "weights unnamed": ("taxonomy,conversion,proportion\nA,A,0.5\nA,B,0.5\n", {}, "expected a column weight"),
    "merged cells": (MAP + "A,A,0.5\n,B,0.5\nB,B,1\n", {}, "line 3, column taxonomy: empty"),
    "no function": (MAP + "A,,1\nB,B,1\n", {}, "expected a function's id"),
    "unmapped": (MAP + "A,A,1\n", {}, "no row for 'B'.*2,000, 67% of the value"),
    "unmapped, skipped": (MAP + "A,A,1\n", SKIP, (300, "portfolio-no-function")),
    "half unknown": (MAP + "A,A,0.5\nA,Z,0.5\nB,B,1\n", {}, "500, 17% of the value.*unmapped"),
    "half unknown, skipped": (MAP + "A,A,0.5\nA,Z,0.5\nB,B,1\n", SKIP, (550, "portfolio-no-function")),
    "perils": ("taxonomy,risk_id,peril\nA,A,groundshaking\nA,Z,landslide\nB,B,*\n", {}, (700, "mapping-perils-unused")),
    "kinds": ("loss_type,taxonomy,conversion\nstructural,A,A\ncontents,A,B\n*,B,B\n", {}, 700),
    "countries": ("country,taxonomy,conversion\nITA,A,A\nITA,B,B\nGRC,A,B\n", {}, "portfolio.country"),
    "a country": ("country,taxonomy,conversion\nITA,A,A\nITA,B,B\nGRC,A,B\n", {"country": "ita"}, 700),
    "GEM's headings": ("ID_0,TAXONOMY,VUL_MAPPING,WEIGHT\nITA,A,A,1\nITA,B,B,1\n", {}, 700),
    "own headings": ("Typ,Kurve\nA,A\nB,B\n", {"mapping_columns": {"taxonomy": "Typ", "conversion": "Kurve"}}, 700),
    "unknown headings": ("taxonomy,Kurve\nA,A\nB,B\n", {}, "portfolio.mapping_columns.conversion"),
    "a blank weight": (MAP + "A,A,\nB,B,1\n", {}, "line 2, column weight: empty"),
    "text in a weight": (MAP + "A,A,0.5\nA,B,half\nB,B,1\n", {}, "line 3, column weight: 'half'"),
    "text in the first weight": (MAP + "A,A,one\nB,B,1\n", {}, "'A, A, one'.*a number as its weight"),
    "text in the last weight": (MAP + "A,A,1\nB,B,one\n", {}, "line 3, column weight: 'one'"),
    "text in most weights": (MAP + "A,A,x\nA,B,y\nB,B,1\n", {}, "'A, B, y'.*a number as its weight"),
    "text in every weight": (MAP + "A,A,one\nB,B,one\n", {}, "line 2, column weight: 'one'"),
    "another country": ("country,taxonomy,conversion\nITA,A,A\nITA,B,B\n", {"country": "GRC"}, "no country 'GRC'"),
}


@pytest.mark.parametrize(("text", "keys", "expected"), MAPPINGS.values(), ids=MAPPINGS)
def test_mapping(assert_outcome, text, keys, expected):
    assert_outcome(expected, {"mapping.csv": text}, mapping="mapping.csv", **keys)


COUNTRY_ROWS = "country,taxonomy,risk_id\n"
COUNTRIES = {
    "each its own": ("ID_0", "FRA", "ITA,T,A\nFRA,T,B\nGRC,T,Z\n", {}, 300 + 200),
    "with a key too": ("ID_0", "FRA", "ITA,T,A\nFRA,T,B\n", {"country": "ITA"}, 300 + 200),
    "a key for none": ("ID_0", "FRA", "ITA,T,A\nFRA,T,B\nGRC,T,A\n", {"country": "GRC"}, "remove the key"),
    "a wildcard": ("ID_0", "FRA", "ITA,T,A\n?,T,B\n", {}, 300 + 200),
    "only a wildcard": ("ID_0", "FRA", "?,T,B\n", {}, 100 + 200),
    "no rows": ("ID_0", "FRA", "ITA,T,A\n", {}, "no row for 'T' in FRA"),
    "a blank, by key": ("ID_0", "", "ITA,T,A\nFRA,T,B\n", {"country": "FRA"}, 300 + 200),
    "another heading": ("Land", "fra", "ITA,T,A\nFRA,T,B\n", {"columns": {"country": "Land"}}, 300 + 200),
    "other codes": ("country", "FRA", "IT,T,A\n", {}, "portfolio.country"),
    "other codes, by key": ("country", "ITA", "IT,T,A\nFR,T,B\n", {"country": "IT"}, 300 + 600),
}


@pytest.mark.parametrize(("heading", "country", "rows", "keys", "expected"), COUNTRIES.values(), ids=COUNTRIES)
def test_mapping_is_matched_by_country(assert_outcome, heading, country, rows, keys, expected):
    assets = f"lon,lat,taxonomy,structural,{heading}\n10,45,T,1000,ITA\n10,45,T,2000,{country}\n"
    assert_outcome(expected, {"assets.csv": assets, "mapping.csv": COUNTRY_ROWS + rows}, mapping="mapping.csv", **keys)


def test_draws_use_the_function_of_the_country(run_portfolio):
    files = {
        "assets.csv": "lon,lat,taxonomy,number,structural,ID_0\n10,45,T,1e8,1000,ITA\n10,45,T,1e8,2000,FRA\n",
        "mapping.csv": COUNTRY_ROWS + "ITA,T,A\nFRA,T,B\n",
    }
    result = run_portfolio(files, mapping="mapping.csv", values="aggregated")
    assert result.events.drawn.sum() == pytest.approx(500, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("curves.csv", "PGA,mean\n0.1,0.01\n", "structural: .*curves.csv is a table.*NRML.*vulnerability.xml"),
        ("result.json", "", "is empty.*damaged"),
        ("result.json", "\0" * 100, "zero bytes.*run its study again"),
        ("result.json", '{"format": 1, "im": "PG', "line 1.*not valid JSON.*run its study again"),
        ("result.json", '1, "im": "PGA"}', "not valid JSON.*run its study again"),
        ("result.json", '{"format": 1, "kind": "class"}', "'index_buildings' is missing.*run its study again"),
    ],
)
def test_invalid_model_file_is_identified(assert_outcome, name, content, expected):
    assert_outcome(expected, {name: content}, vulnerability={"structural": name})
