"""Component databases, and readers of other tools' libraries and studies."""

from collections.abc import Iterator

from pbee.plugin import Database, LibraryReader, StudyReader, hookimpl


@hookimpl
def pbee_databases() -> Iterator[Database]:
    shipped, hazus, dlml = f"{__name__}.shipped", f"{__name__}.hazus", "from simcenter-dlml"
    yield Database("story-based", "Generic components, priced by value", f"{shipped}:StoryBased", "Asgarian et al.")
    yield Database("building-contents", "Contents, priced by value", f"{shipped}:Contents", "FEMA P-58; Hazus")
    yield Database("atc58-examples", "The worked examples of fitting", f"{shipped}:Examples", "Porter et al. (2006)")
    yield Database(
        "fema-p58", "FEMA P-58 components", "pbee_plugins.databases.fema_p58:FemaP58", f"FEMA P-58-3 (2018), {dlml}"
    )
    yield Database("hazus", "Hazus models of whole buildings", f"{hazus}:Hazus", f"Hazus 6.1, {dlml}")
    yield Database("hazus-story", "SimCenter's story-level form of Hazus", f"{hazus}:HazusStory", f"Hazus 5.1, {dlml}")


@hookimpl
def pbee_readers() -> Iterator[LibraryReader | StudyReader]:
    pelicun = f"{__name__}.pelicun"
    yield LibraryReader("nrml", "OpenQuake's vulnerability functions", f"{__name__}.nrml:NrmlFunctions")
    yield LibraryReader("pact", "PACT's XML fragility files", "pbee_plugins.databases.pact:Pact")
    yield LibraryReader("pelicun", "pelicun's fragilities, consequences and loss functions", f"{pelicun}:Pelicun")
    yield StudyReader("pelicun", "A configuration of pelicun 3 or PBE", f"{pelicun}_study:PelicunStudy")
