"""One run's jobs, as Slurm sees them."""

import logging
import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

import cloudpickle

from mahamari.cluster.environment import changed_environment, outside_any_job
from mahamari.cluster.options import Slurm
from mahamari.data import archive
from mahamari.data.errors import InputError
from mahamari.inference import runtime
from mahamari.store.files import digest, writing

# Otherwise the import sets logging up anew, which closes the caller's own log files.
with changed_environment({"SUBMITIT_LOG_LEVEL": "NOCONFIG"}):
    from submitit import SlurmExecutor
    from submitit.core.utils import FailedJobError
    from submitit.helpers import Checkpointable

log = logging.getLogger("mahamari")

COMMANDS = ("sbatch", "scancel", "squeue", "srun")
WARNING_SECONDS = 90  # before its time ends, a job is told to requeue itself
LONGEST_PAUSE = 60  # seconds between two looks at the queue
MOST_SILENCES = 10  # a busy controller may leave squeue unanswered


@dataclass(frozen=True)
class Queue:
    run: Path  # absolute
    options: Slurm

    def __post_init__(self) -> None:
        if missing := [name for name in COMMANDS if not shutil.which(name)]:
            raise InputError(
                f'There is no Slurm here: "{missing[0]}" is not on the PATH. Submit from a '
                "cluster's login node, or use `mahamari run` on this machine."
            )
        if not str(self.run).isprintable() or set(str(self.run)) & set("%\\"):
            raise InputError(
                f"Slurm cannot write its logs in {str(self.run)!r}. Choose an --out whose path has "
                "no %, backslash or line break."
            )

    @property
    def name(self) -> str:
        """The name of all the run's jobs."""
        return f"mahamari-{digest(str(self.run))[:10]}"

    @property
    def logs(self) -> Path:
        return self.run / "slurm"

    def submit(self, calls: Sequence[Callable[[], None]], after: str | None = None) -> str:
        """Queue a job, or an array of them, to start once `after` has ended in any way."""
        options = self.options
        # With no srun between, the job's own process gets the warning, and all its cores.
        python = f"exec {shlex.quote(sys.executable)} -P"
        executor = SlurmExecutor(self.logs, options.requeues, python=python)
        executor.update_parameters(
            job_name=self.name,
            partition=options.partition,
            account=options.account,
            gpus_per_node=options.gpus or None,
            cpus_per_task=options.cores,
            mem=options.memory_gb and f"{round(options.memory_gb * 1024)}M",
            time=options.minutes,
            dependency=after and f"afterany:{after}",
            stderr_to_stdout=True,
            use_srun=False,
            wckey=None,
            additional_parameters=options.extra
            | {"requeue": True, "signal": f"B:USR2@{WARNING_SECONDS}"},
        )
        try:
            with writing(self.logs), outside_any_job(), redirect_stderr(StringIO()):
                jobs = executor.submit_array([_Job(call) for call in calls])
        except FailedJobError as error:
            said = " ".join(str(error).split())
            raise InputError(
                f'Slurm refused the job ({said}). Mend the table "slurm", and submit again.'
            ) from None
        return jobs[0].job_id.partition("_")[0]

    def cancel(self, job: str) -> None:
        subprocess.run(["scancel", job], capture_output=True)

    def states(self) -> list[str]:
        """The state of each job that has not ended."""
        command = ["squeue", "--noheader", "--array", "--format=%T", f"--name={self.name}"]
        # A user's own settings for squeue could hide a live job.
        plain = {name: value for name, value in os.environ.items() if "SQUEUE_" not in name}
        answer = subprocess.run([*command, "--all"], capture_output=True, text=True, env=plain)
        if answer.returncode:
            raise InputError(f"Slurm does not answer ({' '.join(answer.stderr.split())}).")
        return answer.stdout.lower().split()

    def wait(self) -> None:
        log.info("Waiting. The jobs go on if you leave; `scancel --name %s` ends them.", self.name)
        shown, silences, pause = None, 0, 1.0
        while shown != "":
            time.sleep(pause)
            pause = min(1.1 * pause, LONGEST_PAUSE)
            try:
                states, silences = self.states(), 0
            except InputError:
                if (silences := silences + 1) > MOST_SILENCES:
                    raise
                continue
            now = ", ".join(f"{states.count(state)} {state}" for state in sorted(set(states)))
            if now and now != shown:
                log.info("Jobs: %s.", now)
            shown = now


class _Job(Checkpointable):
    """A call that submitit requeues as it is: what it has done so far is in the run folder."""

    def __init__(self, call: Callable[[], None]) -> None:
        self.path, self.archive = list(sys.path), archive.folder().absolute()
        self.call = cloudpickle.dumps(call)  # to be opened only once JAX is set up

    def __call__(self) -> None:
        sys.path += [folder for folder in self.path if folder not in sys.path]
        os.environ["MAHAMARI_DATA"] = str(self.archive)  # so that nothing is downloaded
        log.setLevel("INFO")
        log.addHandler(logging.StreamHandler())
        log.propagate = False
        runtime.configure()
        cloudpickle.loads(self.call)()
