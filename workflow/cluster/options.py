"""The spec's table `slurm`."""

import re
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator

# sbatch's options that the keys below stand for, and those that the chain of jobs depends on.
_OWN_KEYS = {
    "partition": "partition",
    "account": "account",
    "gpus-per-node": "gpus",
    "cpus-per-task": "cores",
    "mem": "memory_gb",
    "time": "minutes",
    "array": "tasks",
}
_TAKEN = "chdir dependency error job-name no-requeue nodes ntasks open-mode output requeue signal"


def _one_line(text: str) -> str:
    if not text.isprintable() or "\\" in text:
        raise ValueError("a batch script cannot hold a line break or a backslash")
    return text


Line = Annotated[str, Field(min_length=1), AfterValidator(_one_line)]


class Slurm(BaseModel):
    """What each job asks for. None of it changes the results."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    tasks: int = Field(8, ge=1, le=1000)
    partition: Line | None = None
    account: Line | None = None
    gpus: int = Field(0, ge=0)
    cores: int = Field(4, ge=1)
    memory_gb: float | None = Field(None, ge=0.5)
    minutes: int = Field(60, ge=3)
    requeues: int = Field(20, ge=0)  # how often a job may run out of time and go on
    extra: dict[str, bool | int | Line] = {}  # any other option of sbatch, by its long name

    @property
    def asks_for_gpus(self) -> bool:
        by_option = any(key.startswith("gpus") for key in self.extra)
        return bool(self.gpus) or by_option or "gpu" in str(self.extra.get("gres"))

    @field_validator("extra")
    @classmethod
    def _are_free_options(cls, extra: dict[str, object]) -> dict[str, object]:
        for key in extra:
            name = key.replace("_", "-")
            if not re.fullmatch("[a-z][a-z0-9-]*", name):
                raise ValueError(f'{key!r} is not the long name of an option, such as "qos"')
            if name in _OWN_KEYS:
                raise ValueError(f'set "{key}" with the key slurm.{_OWN_KEYS[name]}')
            if name in _TAKEN.split():
                raise ValueError(f'mahamari sets "{key}" itself')
        return {key.replace("_", "-"): value for key, value in extra.items() if value is not False}
