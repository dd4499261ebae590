"""Fit every region of a file, and take the draws to ArviZ. Run it again to resume.

python sample_regions.py seirfansy cases.csv runs/mine
"""

import sys

import arviz

import mahamari

model, cases, out = sys.argv[1:]
run = mahamari.fit(model, cases, out=out, seed=0)

print(run.diagnostics[["region", "status", "reason"]].to_string(index=False))
print(arviz.summary(run.to_arviz(), var_names=["attack_rate", "ifr1"], round_to=5))
sys.exit(0 if run.ok else 1)
