from .candidates import Candidates as Candidates
from .candidates import read_flatfile as read_flatfile
from .options import SelectionOptions as SelectionOptions
from .selector import Selector as Selector
from .suites import Selection as Selection
from .suites import StripeSuite as StripeSuite
from .target import Target as Target
from .target import TargetContext as TargetContext
