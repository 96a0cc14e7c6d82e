"""A real one-node Slurm that listens on loopback only, in a temporary folder."""

import os
import shutil
import socket
import subprocess
import time

import pytest

CONFIGURATION = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthType=auth/none
CredType=cred/none
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
GresTypes=gpu
NodeName=localhost NodeAddr=127.0.0.1 CPUs=12 RealMemory=24576 Gres=gpu:3
PartitionName=test Nodes=localhost Default=YES State=UP
"""


class Slurm:
    def __call__(self, *command, **options):
        return subprocess.check_output(command, text=True, timeout=60, **options).strip()

    def wait(self, condition, seconds=300):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, self("squeue", "--long")
            time.sleep(0.2)

    def state(self, job):
        return self("squeue", "--noheader", "--states=all", "--format=%T", f"--jobs={job}")

    def restart_now(self, job):
        """Skip the two minutes for which Slurm holds a requeued job."""
        self.wait(lambda: self.state(job) == "PENDING")
        # slurmd refuses a job that starts again within the second in which it was stopped.
        self("scontrol", "update", f"jobid={job}", "starttime=now+3")


def free_ports():
    with socket.socket() as first, socket.socket() as second:
        for listener in (first, second):
            listener.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


@pytest.fixture(scope="session")
def slurm(tmp_path_factory):
    if os.geteuid() or not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch"))):
        pytest.fail("This needs root and Slurm: apt-get install slurmctld slurmd slurm-client")
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, ports=free_ports()))
    # Plain files stand for GPUs, so that the default requests are granted as they are.
    for name in ("gpu0", "gpu1", "gpu2"):
        (folder / name).touch()
    (folder / "gres.conf").write_text(f"Name=gpu File={folder}/gpu[0-2]\n")
    for name in ("state", "spool"):
        (folder / name).mkdir()
    slurm = Slurm()
    with pytest.MonkeyPatch.context() as patch, (folder / "daemons.log").open("w") as log:
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))  # or Slurm asks DNS for a controller
        patch.setenv("WANDB_DATA_DIR", str(folder / "wandb"))
        daemons = [
            subprocess.Popen(command, stdout=log, stderr=log)
            for command in (["slurmctld", "-D"], ["slurmd", "-D", "-N", "localhost"])
        ]
        try:
            slurm.wait(lambda: slurm("sinfo", "--noheader", "--format=%T") == "idle", seconds=60)
            yield slurm
            slurm("scancel", "--partition=test")
            slurm.wait(lambda: not slurm("squeue", "--noheader"), seconds=60)
        finally:
            for daemon in daemons:
                daemon.terminate()
                daemon.wait(30)
