import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from mahamari.inference import runtime
from mahamari.models.pooling import scores
from mahamari.models.pooling.design import Options, prepare

runtime.configure()


def test_student_t_scores_agree_with_integration_and_need_no_refit():
    """With the mean and tau known, each study's precision can be drawn exactly from a grid."""
    rng, y, se = np.random.default_rng(0), np.array([-0.5, 0.0, 0.4, 5.0]), 0.1
    found = pd.DataFrame({"y": y, "se": se, "undercount": 0.0, "undercount_sd": 0.0})
    found["counted"] = False
    data = prepare(found, found[[]], Options(effects="student_t"), logarithmic=True).data
    data = data._replace(centre=np.array(0.0), mean_sd=np.array(0.0))

    grid = np.geomspace(1e-4, 20, 4000)
    log_prior = np.log(softmax(stats.gamma.logpdf(grid, 2, scale=1 / 2) + np.log(grid)))
    joint = log_prior + stats.norm.logpdf(y[:, None], 0, np.sqrt(1 / grid + se**2))
    precision = np.stack([rng.choice(grid, (4, 500), p=softmax(row)) for row in joint], axis=-1)
    draws = {"tail_precision": precision, "tails": precision**-0.5, "tau": np.ones((4, 500, 1))}
    draws |= dict.fromkeys(["mean", "undercount_error"], np.zeros((4, 500)))

    folds = np.vstack([np.eye(4), np.ones(4)]).astype(bool)
    elpd, pareto_k = scores.importance_sampled(data, draws, folds)
    assert elpd == pytest.approx(folds @ logsumexp(joint, axis=1), abs=0.02)
    assert pareto_k.max() < scores.MAX_PARETO_K
