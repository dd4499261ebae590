import re

import numpy as np
import pandas as pd
import pytest

from mahamari.data.region import Region
from mahamari.inference import runtime

runtime.configure()


@pytest.fixture(scope="session")
def make_region():
    """A region from daily counts. `cases_days` and the like say how many days a report covers."""

    def make(first="2020-04-01", population=5e6, **columns):
        counts = pd.DataFrame(columns, dtype=float)
        counts.index = pd.date_range(first, periods=len(counts))
        for name in [n for n in columns if not n.endswith("_days") and f"{n}_days" not in columns]:
            counts[f"{name}_days"] = 1.0
        shares = np.array([18, 20, 18, 15, 11, 8, 6, 3, 1]) / 100
        return Region("Simulated", counts, population, shares)

    return make


@pytest.fixture(scope="session")
def cuda_program():
    """The operations in a model's whole sampling step, vmapped over lanes and lowered for CUDA."""
    import jax

    from mahamari.inference import compiled, frame, partition
    from mahamari.inference.density import Density
    from mahamari.inference.nuts import CHUNK
    from mahamari.inference.programs import Advance, View
    from mahamari.inference.search import Point

    def lower(model, data):
        density, arrays = Density.of(model, data)
        zeros, zero = np.zeros(density.size), np.zeros(())
        plain = frame.linear(zeros, np.eye(density.size))
        view = View(arrays, plain, partition.whole(density.size), np.array(0))
        lane = view, Point(zeros, zero, zeros), zero, np.zeros(CHUNK), zero, np.zeros(2, np.uint32)
        step = jax.jit(jax.vmap(Advance(density)))
        exported = jax.export.export(step, platforms=["cuda"])(*compiled.stack([lane] * 4))
        assert exported.platforms == ("cuda",)
        return " ".join(set(re.findall(r"stablehlo\.\w+(?: @\w+)?", exported.mlir_module())))

    return lower
