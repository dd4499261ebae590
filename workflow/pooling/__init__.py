"""What the pooling analyses share: evidence in, a classical or Bayesian outcome, a run folder."""
