"""A fragility estimator: `pbee fit acme DATA`, or `[collapse] type = "acme"` in a study."""

import attrs
import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_ndtr

import pbee
from pbee.cautions import caution

MIN_ROWS = 5


@attrs.frozen
class AssumedBeta:
    """The maximum-likelihood median for an assumed beta, from rows that failed or did not."""

    # Each field is a key in a study and a flag on the command line, checked and documented by pbee.
    beta: float = pbee.option("The dispersion to assume.", default=0.4, above=0)

    def fit(self, table: pbee.Table) -> pbee.Fit:
        if table.find("n") is not None:
            raise pbee.InputError(f"{table.source}: expected one row for each specimen, and no column of counts")
        levels = table.numbers(table.require("im", "edp"))
        failed = table.flags(table.require("failed", "collapsed"))
        if failed.all() or not failed.any() or (levels <= 0).any():
            raise pbee.InputError(f"{table.source}: expected levels above 0, with both failures and survivals")
        logs, signs = np.log(levels), np.where(failed, 1, -1)
        optimum = minimize_scalar(
            lambda log_median: -log_ndtr(signs * (logs - log_median) / self.beta).sum(),
            bracket=(logs.mean() - self.beta, logs.mean()),
        )
        # A warning has a message, advice, the fraction by which the result could change, and a code.
        weight = self.beta / len(levels) ** 0.5
        warning = caution(f"{len(levels)} rows leave the median uncertain", "test more", weight, "small-sample")
        warnings = (warning,) if len(levels) < MIN_ROWS else ()
        return pbee.Fit(median=float(np.exp(optimum.x)), beta=self.beta, warnings=warnings)
