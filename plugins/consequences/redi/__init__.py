"""Downtime by REDi, as Arup's pyREDi describes it: repair classes, impeding factors and a repair schedule."""

import attrs

from pbee.loss import ConsequenceContext, Consequences
from pbee_plugins.consequences.redi.options import RediOptions


@attrs.frozen
class Redi(RediOptions):
    """Days to reoccupancy, function and full recovery. Delays are medians in days, with a lognormal beta."""

    def build(self, context: ConsequenceContext) -> Consequences:
        from pbee_plugins.consequences.redi.model import build_consequences

        return build_consequences(self, context)
