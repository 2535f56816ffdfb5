"""The host `rig` of the guide to remote use: a real sshd on the client's own pipes."""

import grp
import os
import shutil
import subprocess
from pathlib import Path

UNPRIVILEGED = 65534


def prepare(folder, tools):
    """Put an `ssh` that knows `rig` into `tools`, and return the daemon's options."""
    fetch = Path(__file__).with_name("fetch-sshd.sh")
    sshd = shutil.copy(subprocess.check_output(fetch, text=True).strip(), tools)
    keys = folder / "keys"
    keys.mkdir()
    for name in "host", "user":
        subprocess.run(["ssh-keygen", "-qN", "", "-t", "ed25519", "-f", keys / name], check=True)
    uid, gid, drop, options = os.getuid(), os.getgid(), "", []
    # As root, sshd wants an account and a folder of its own on this machine.
    if uid == 0:
        uid = gid = UNPRIVILEGED
        drop = f"setpriv --reuid={uid} --regid={gid} --clear-groups"
        options = ["--group", grp.getgrgid(gid).gr_name]
        folder.chmod(0o755)
        os.chown(keys / "host", uid, gid)
    # The account exists for this sshd alone, and has no shell.
    (keys / "passwd").write_text(f"rig-user:*:{uid}:{gid}::{folder}:/bin/false\n")
    (keys / "group").write_text(f"rig-user:x:{gid}:\n")
    accounts = (
        "env LD_PRELOAD=libnss_wrapper.so "
        f"NSS_WRAPPER_PASSWD={keys}/passwd NSS_WRAPPER_GROUP={keys}/group"
    )
    (keys / "server").write_text(
        f"HostKey {keys}/host\nAuthorizedKeysFile {keys}/user.pub\nStrictModes no\n"
        "AuthenticationMethods publickey\n"
    )
    (keys / "known").write_text("rig " + (keys / "host.pub").read_text())
    (keys / "client").write_text(
        f"User rig-user\nIdentityFile {keys}/user\nUserKnownHostsFile {keys}/known\n"
        f"BatchMode yes\nProxyCommand {drop} {accounts} {sshd} -i -f {keys}/server\n"
    )
    (tools / "ssh").write_text(f'#!/bin/sh\nexec {shutil.which("ssh")} -F {keys}/client "$@"\n')
    (tools / "ssh").chmod(0o755)
    return options
