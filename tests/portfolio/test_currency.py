"""One currency labels every amount, and two are never added up."""

import pytest

ASSETS = ["a,10,45,A", "b,11,45,B"]
BOTH = {"vulnerability": {"structural": "model.xml", "other": "model.xml"}}


def build_assets(headings, *cells):
    rows = [f"{asset},{values}" for asset, values in zip(ASSETS, cells, strict=True)]
    return {"assets.csv": "\n".join([f"id,lon,lat,taxonomy,{headings}", *rows, ""])}


@pytest.mark.parametrize(
    ("files", "currency", "label"),
    [
        (None, "NZD", "NZD"),
        (build_assets("structural [EUR]", 1000, 2000), None, "EUR"),
        (build_assets("structural [€]", 1000, 2000), "2026 EUR", "2026 EUR"),
        (build_assets("structural [$]", 1000, 2000), "NZD", "NZD"),
        (build_assets("structural", "£1000", "£2000"), None, "£"),
        (build_assets("structural [kEUR]", 1, 2), None, "EUR"),
        (build_assets("structural [kEUR]", 1000, 2000), "thousand EUR", "thousand EUR"),
        ({"assets.csv": "# Values in CHF\n" + build_assets("structural", 1000, 2000)["assets.csv"]}, None, "CHF"),
        (build_assets("structural,Currency", "1000,SEK", "2000,sek"), None, "SEK"),
    ],
)
def test_currency_comes_from_the_exposure_or_the_key(run_portfolio, files, currency, label):
    result = run_portfolio(files, currency=currency)
    assert (result.unit, result.warnings) == (label, ())
    formatted = "700 EUR (2026)" if label == "2026 EUR" else f"700 {label}"
    assert f"Mean loss: {formatted}" in result.summary()
    assert formatted in repr(result)


@pytest.mark.parametrize(
    ("expected", "files", "keys"),
    [
        ("nothing is converted", build_assets("structural [EUR]", 1000, 2000), {"currency": "USD"}),
        ("nothing is converted", build_assets("structural [EUR]", 1000, 2000), {"currency": "thousand EUR"}),
        ("expected EUR in every row", build_assets("structural,currency", "1000,EUR", "2000,USD"), {}),
        ("expected EUR in every row", build_assets("structural [EUR],currency", "1000,USD", "2000,USD"), {}),
        ("expected EUR in every row", build_assets("structural,Policy currency", "1000,EUR", "2000,USD"), {}),
        ("expected NZD in every row", build_assets("structural [$],currency", "1000,NZD", "2000,USD"), {}),
        (
            "gives the currency USD",
            {"assets.csv": "# In USD\n" + build_assets("structural [€]", 1, 2)["assets.csv"]},
            {},
        ),
        ("expected €, as different", build_assets("structural", "€1000", "$2000"), {}),
        ("expected EUR, as different", build_assets("structural [EUR]", "$1000", "$2000"), {}),
        (700, build_assets("structural [NZD]", "$1000", "$2000"), {}),
        ("cannot be added up", build_assets("structural [EUR],other [USD]", "1000,0", "2000,0"), BOTH),
        ((700, "exposure-currency-assumed"), build_assets("structural [EUR],other", "1000,0", "2000,0"), BOTH),
        (700, build_assets("structural [EUR],other", "1000,0", "2000,0"), BOTH | {"currency": "EUR"}),
    ],
)
def test_different_currencies_are_not_added_up(assert_outcome, expected, files, keys):
    assert_outcome(expected, files, **keys)
