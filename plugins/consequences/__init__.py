"""Consequence models: `[consequences.NAME]`."""

from collections.abc import Iterator

from pbee.plugin import ConsequenceModel, hookimpl


@hookimpl
def pbee_consequence_models() -> Iterator[ConsequenceModel]:
    yield ConsequenceModel(
        "rent", "Rent or income that is lost while the building is out of use", f"{__name__}.rent:Rent"
    )
    for name, summary, options, citation in (
        ("casualties", "Injuries and deaths from falling components and collapse", "Casualties", "FEMA P-58"),
        ("placard", "The probability of an unsafe placard", "Placard", "FEMA P-58"),
        ("redi", "Days to reoccupancy, function and full recovery by REDi", "Redi", "Almufti and Willford 2013"),
        ("atc138", "Reoccupancy and functional recovery by ATC-138", "Atc138", "ATC-138; the atc138 package"),
    ):
        yield ConsequenceModel(name, summary, f"{__name__}.{name}:{options}", citation)
