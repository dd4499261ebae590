import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from mahamari.inference import compiled, engine, runtime
from mahamari.inference.lanes import LARGEST_BATCH, batch_size_for
from mahamari.inference.problem import Settings

ON_TWO_DEVICES = """
import sys
import numpy as np
from conftest import Toy
from mahamari.inference import compiled, engine
from mahamari.inference.problem import Settings
from mahamari.inference.programs import Advance

sampled_on, executable = set(), compiled.executable

def watched(program, *how):
    ready = executable(program, *how)

    def run(*arguments):
        result = ready(*arguments)
        if isinstance(program, Advance):
            sampled_on.add(result.energy.device.id)
        return result

    return run

compiled.executable = watched
(fit,) = engine.fit([Toy.simulated().problem()], Settings(device="cpu"), 0)
np.savez(sys.argv[1], x=fit.posterior["x"], devices=sorted(sampled_on))
"""


@pytest.mark.slow
def test_several_devices_give_the_same_draws_as_one(alone, tmp_path):
    flags = f"{os.environ['XLA_FLAGS']} --xla_force_host_platform_device_count=2"
    subprocess.run(
        [sys.executable, "-c", ON_TWO_DEVICES, tmp_path / "draws.npz"],
        cwd=Path(__file__).parent,
        env=os.environ | {"XLA_FLAGS": flags},
        check=True,
    )
    shared = np.load(tmp_path / "draws.npz")
    assert shared["devices"].tolist() == [0, 1]
    np.testing.assert_array_equal(shared["x"], alone.posterior["x"])


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_asking_for_a_gpu_that_is_not_there_is_an_error(toy):
    with pytest.raises(runtime.DeviceError, match=r"sampler\.device.*no GPU"):
        next(engine.fit([toy.problem()], Settings(device="gpu"), 0))


@pytest.fixture
def memory(monkeypatch):
    """A mock device with room for `memory.lanes` lanes. It notes each size that it refuses."""
    device, executable = SimpleNamespace(lanes=0, refused=set()), compiled.executable

    def limited(program, arguments, on, batched=False):
        size = len(jax.tree.leaves(arguments)[0]) if batched else 1
        if size > device.lanes and hasattr(program, "density"):
            device.refused.add(size)
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return executable(program, arguments, on, batched)

    monkeypatch.setattr(compiled, "executable", limited)
    return device


@pytest.mark.slow
def test_a_batch_that_exhausts_memory_is_halved_until_it_fits(toy, fit, memory, assert_follows):
    memory.lanes = 5
    (result,) = fit(toy.problem(), batch_size=16)
    assert memory.refused == {16, 8}
    assert result.status == "ok"
    assert_follows(result.posterior["x"], toy)


@pytest.mark.slow
def test_with_no_room_for_one_lane_the_fit_fails_and_says_so(toy, fit, memory):
    (result,) = fit(toy.problem(), batch_size=4)
    assert result.status == "failed"
    assert "Out of memory" in result.reason


@pytest.mark.parametrize(
    ("platform", "devices", "lanes", "size"),
    [
        ("cpu", 1, 144, 1),
        ("gpu", 1, 144, 256),
        ("gpu", 4, 144, 64),
        ("gpu", 1, 9999, LARGEST_BATCH),
    ],
)
def test_the_batch_size_suits_the_devices(platform, devices, lanes, size):
    assert batch_size_for([SimpleNamespace(platform=platform)] * devices, lanes) == size


def test_the_users_xla_flags_are_kept():
    flags = runtime.with_loop_option("--xla_dump_to=x --xla_backend_extra_options=a=1")
    dump, extra = flags.split()
    assert dump == "--xla_dump_to=x"
    assert extra.endswith(f"={runtime.LOOP_OPTION}=1000000000,a=1")
    own = f"--xla_backend_extra_options={runtime.LOOP_OPTION}=5"
    assert runtime.with_loop_option(own) == own
