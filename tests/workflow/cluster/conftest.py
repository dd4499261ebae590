"""A real Slurm of one node, on loopback, with its own configuration, key and folders."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={home}/munge.socket,cred_expire=5
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
PlugStackConfig={home}/none
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=2
NodeName=one NodeHostname={host} NodeAddr=127.0.0.1 CPUs=3 RealMemory=8000
PartitionName=main Nodes=one Default=YES
"""


def free_ports():
    with socket.socket() as first, socket.socket() as second:
        for each in (first, second):
            each.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


def until(condition, what, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


class Slurm:
    until = staticmethod(until)

    def __call__(self, *command):
        return subprocess.run(command, capture_output=True, text=True).stdout.strip()


@pytest.fixture(scope="package")
def slurm():
    """Runs Slurm's commands. While it lives, SLURM_CONF points all of them at this cluster."""
    path = f"{os.environ['PATH']}:/usr/sbin"
    tools = {name: shutil.which(name, path=path) for name in ("munged", "slurmctld", "slurmd")}
    if not all(tools.values()) or not shutil.which("sbatch"):
        reason = "needs Debian's slurmctld, slurmd, slurm-client and munge"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)

    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # short, for the socket
        home.chmod(0o755)
        host = socket.gethostname().partition(".")[0]
        (home / "slurm.conf").write_text(
            CONFIGURATION.format(home=home, host=host, ports=free_ports(), user=getpass.getuser())
        )
        (home / "key").touch(0o600)
        (home / "key").write_bytes(os.urandom(128))
        stack.enter_context(pytest.MonkeyPatch.context()).setenv("SLURM_CONF", f"{home}/slurm.conf")

        def start(name, *arguments):
            log = stack.enter_context((home / f"{name}.log").open("w"))
            daemon = subprocess.Popen([tools[name], *arguments], stdout=log, stderr=log)
            stack.callback(daemon.wait)
            stack.callback(daemon.terminate)

        files = {
            "key-file": "key",
            "socket": "munge.socket",
            "pid-file": "pid",
            "seed-file": "seed",
        }
        start("munged", "--foreground", *(f"--{k}={home / name}" for k, name in files.items()))
        until((home / "munge.socket").exists, "munge", 30)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", "one")
        run = Slurm()
        try:
            until(lambda: run("sinfo", "--noheader", "--format=%T") == "idle", "the node", 60)
        except AssertionError:
            pytest.fail("\n".join(log.read_text() for log in home.glob("*.log")))
        yield run
        run("scancel", "--partition=main", "--full", "--signal=KILL")
        run("scancel", "--partition=main")
        until(lambda: not run("squeue", "--noheader"), "the last jobs", 60)
