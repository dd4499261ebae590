"""Sample one region with NumPyro's own MCMC, as a start for trying other kernels.

Nothing here searches for modes or judges the chains: mahamari.fit does both.

python sample_with_numpyro.py seirfansy cases.csv Kerala
"""

import sys

import jax
from numpyro.infer import MCMC, NUTS, init_to_median

import mahamari

model, cases, region = sys.argv[1:]
density = mahamari.numpyro_model(model, cases, regions=[region])

kernel = NUTS(density, dense_mass=True, init_strategy=init_to_median)
mcmc = MCMC(kernel, num_warmup=500, num_samples=500, num_chains=2, chain_method="sequential")
mcmc.run(jax.random.key(0))
mcmc.print_summary(prob=0.95)
