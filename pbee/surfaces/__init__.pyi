from .disaggregation import Disaggregation as Disaggregation
from .disaggregation import read_disaggregation as read_disaggregation
from .earthquakes import Earthquakes as Earthquakes
from .forms import SurfaceFit as SurfaceFit
from .forms import fit_surface as fit_surface
from .method import Candidates as Candidates
from .method import Choice as Choice
from .method import Outcomes as Outcomes
