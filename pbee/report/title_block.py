"""The block for project, site, author and date at the top of a report."""

import datetime

import attrs

from pbee.options import option


@attrs.frozen
class TitleBlock:
    """Whose work a report is, and on what. The entries that are given stand under its title."""

    project: str | int = option("The project's name or number.", default="")
    site: str = option("The site's address or description.", default="")
    client: str = option("For whom the report is prepared.", default="")
    author: str = option("Who prepared it. The first page then has a line for a signature.", default="")
    date: str | datetime.date = option("The date of issue.", default="")

    def list_entries(self) -> list[tuple[str, str]]:
        """Return the label and the text of each entry that is given."""
        fields = ((field.name, str(getattr(self, field.name)).strip()) for field in attrs.fields(TitleBlock))
        return [(name.capitalize(), text) for name, text in fields if text]
