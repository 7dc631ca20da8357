"""Hosts with names and networks of their own, inside a network namespace that reaches nothing."""

import os
import shlex
import subprocess
from contextlib import ExitStack, contextmanager

import pytest
from tools import require

BRIDGE = "fabric"
# Run by every Python process on a host. It stands in for a network file system's client: the
# server's clock is LEAD seconds ahead, and a file that another host has made shows only DELAY
# seconds after this one first looks for it.
FILE_SERVER = """\
import io, os, socket, time

LEAD, DELAY, FOLDER = {lead}, {delay}, {folder!r}
real_stat, real_fstat, real_listdir, real_open = os.stat, os.fstat, os.listdir, io.open
from_controller, from_worker = (".offer", "contact.json"), (".claim", ".taken", ".verdict")
late = from_worker if socket.gethostname() == "login" else from_controller
first_looks = {{}}

def is_hidden(path):
    if not (DELAY and str(path).startswith(FOLDER) and str(path).endswith(late)):
        return False
    return os.access(path, os.F_OK) and (
        time.monotonic() < first_looks.setdefault(str(path), time.monotonic()) + DELAY
    )

def hiding(function):
    def wrapped(path, *arguments, **options):
        if is_hidden(path):
            raise FileNotFoundError(2, "No such file or directory", str(path))
        return function(path, *arguments, **options)
    return wrapped

class Shifted:
    def __init__(self, result):
        self.result, self.st_mtime = result, result.st_mtime + LEAD
    def __getattr__(self, name):
        return getattr(self.result, name)

os.stat, io.open = hiding(real_stat), hiding(real_open)
os.fstat = lambda descriptor: Shifted(real_fstat(descriptor))
os.listdir = lambda at=".": [n for n in real_listdir(at) if not is_hidden(f"{{at}}/{{n}}")]
"""


class Network:
    """A bridge with the address 10.0.0.1 on the host "login", and hosts that are joined to it."""

    def __init__(self, stack):
        self._stack = stack
        self._pids = {}
        self._add("hub")  # it keeps this machine's name, which the test Slurm needs
        self.run("hub", f"ip link set lo up; ip link add {BRIDGE} type bridge")
        self.run("hub", f"ip address add 10.0.0.1/24 dev {BRIDGE}; ip link set {BRIDGE} up")
        self._add("login", self.on("hub"), "--uts")
        self.run("login", "hostname login")

    def on(self, host):
        """The words before a command that is to run on a host."""
        return ["nsenter", f"--target={self._pids[host]}", "--net", "--uts"]

    def run(self, host, script):
        command = [*self.on(host), "sh", "-ec", script]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout

    def add_host(self, name):
        pid = self._add(name, self.on("hub"))
        self.run("hub", f"ip link add name to-{name} type veth peer name eth0 netns {pid}")
        self.run("hub", f"ip link set to-{name} master {BRIDGE} up")
        self.run(name, f"hostname {name}; ip address add 10.0.0.{len(self._pids)}/24 dev eth0")
        self.run(name, "ip link set eth0 up; ip link set lo up")

    def prologue(self):
        """Moves a Slurm job to the host that is named as its node."""
        cases = "".join(
            f'{name}) exec {shlex.join(self.on(name))} bash "$0";; ' for name in self._pids
        )
        return f'[[ $(uname -n) == "$SLURMD_NODENAME" ]] || case $SLURMD_NODENAME in {cases}esac'

    def cut_off(self, host):
        """Drop the host's packets in silence."""
        chain = "{ type filter hook %s priority 0; policy drop; }"
        self.run(host, "nft add table inet cut")
        for hook in ("input", "output"):
            self.run(host, f"nft add chain inet cut {hook} '{chain % hook}'")

    def heal(self, host):
        self.run(host, "nft delete table inet cut")

    def _add(self, name, prefix=(), kinds="--net --uts"):
        command = [*prefix, "unshare", *kinds.split(), "sh", "-c", "echo; exec cat"]
        holder = self._stack.enter_context(
            subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        )
        self._stack.callback(holder.kill)
        if not holder.stdout.readline():
            pytest.skip("network namespaces cannot be made here")
        self._pids[name] = holder.pid
        return holder.pid


@contextmanager
def private_network():
    for program in ("unshare", "nsenter", "ip", "nft"):
        require(program)
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
        yield Network(stack)
