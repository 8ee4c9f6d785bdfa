from .campaign import Analysis as Analysis
from .records import RecordsOptions as RecordsOptions
from .result import AnalysisResult as AnalysisResult
from .structure import build_structure as build_structure
