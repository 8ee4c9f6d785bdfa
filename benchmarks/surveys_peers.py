"""Fits the survey in an .npz file with statsmodels and pyFragility, for benchmarks/surveys.py. It needs no pbee."""

import json
import sys
import time
import warnings

import numpy as np
import pyFragility
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

# P(state >= k) = 1 - G(cutpoint - slope * x), so a complementary log-log link has the largest extreme value as G.
DISTRIBUTIONS = {"probit": "probit", "logit": "logit", "cloglog": stats.gumbel_r}
PROBABILITY_LEVELS = np.geomspace(0.05, 2, 9)


def fit_with_statsmodels(im, states, link):
    model = OrderedModel(states, np.log(im)[:, None], distr=DISTRIBUTIONS[link])
    result = model.fit(method="bfgs", disp=False)
    in_state = model.predict(result.params, np.log(PROBABILITY_LEVELS)[:, None])
    return result.llf, 1 - np.cumsum(in_state, axis=1).T[:-1], result.bse[0] / result.params[0]


def fit_with_pyfragility(im, states, link):
    result = pyFragility.fit_damage_states(im, states, link=link)
    reached = [result.probability(PROBABILITY_LEVELS, state=state) for state in range(1, states.max() + 1)]
    return result.loglik, reached, None


def main():
    data, link, repeat_count, output = np.load(sys.argv[1]), sys.argv[2], int(sys.argv[3]), {}
    im, states = data["im"], data["states"]
    for name, fit in (("statsmodels", fit_with_statsmodels), ("pyFragility", fit_with_pyfragility)):
        times = []
        # pyFragility takes several times as long as statsmodels, so one run shows which is the faster.
        for _ in range(repeat_count if name == "statsmodels" else 1):
            with warnings.catch_warnings(action="ignore"):
                start = time.perf_counter()
                log_likelihood, reached, slope_cov = fit(im, states, link)
                times.append(time.perf_counter() - start)
        output[name] = {
            "seconds": min(times),
            "log_likelihood": float(log_likelihood),
            "levels": PROBABILITY_LEVELS.tolist(),
            "probabilities": np.asarray(reached).tolist(),
            "slope_cov": slope_cov,
        }
    print(json.dumps(output))


if __name__ == "__main__":
    main()
