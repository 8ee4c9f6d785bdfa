"""The surface study: fragility and loss against magnitude and distance."""

from pbee.surfaces.study.result import SurfaceResult
from pbee.surfaces.study.study import SurfaceStudy

__all__ = ["SurfaceResult", "SurfaceStudy"]
