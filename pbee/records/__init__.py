"""Ground-motion records, their spectra and their intensity measures."""

from typing import TYPE_CHECKING

from pbee._lazy import lazy_exports

if TYPE_CHECKING:
    from pbee.records.file import RecordFile as RecordFile
    from pbee.records.measure import Measure as Measure
    from pbee.records.measure import intensity_measure as intensity_measure
    from pbee.records.measured import MeasuredRecords as MeasuredRecords
    from pbee.records.measured import measure_records as measure_records
    from pbee.records.reading import load_suite as load_suite
    from pbee.records.reading import read_record as read_record
    from pbee.records.record import Record as Record
    from pbee.records.record import end_to_end as end_to_end
    from pbee.records.simulated import GroundMotionModel as GroundMotionModel
    from pbee.records.spectrum import response_spectra as response_spectra
    from pbee.records.spectrum import response_spectrum as response_spectrum
    from pbee.records.spectrum import rotated_spectrum as rotated_spectrum

__getattr__, __all__ = lazy_exports(
    __name__,
    {
        "file": "RecordFile",
        "measure": "Measure intensity_measure",
        "measured": "MeasuredRecords measure_records",
        "reading": "load_suite read_record",
        "record": "Record end_to_end",
        "simulated": "GroundMotionModel",
        "spectrum": "response_spectra response_spectrum rotated_spectrum",
    },
)
