import shutil
import subprocess

import pytest

UNSHARE_NET = ["unshare", "--map-root-user", "--net"]


def require_network_namespaces():
    if not all(map(shutil.which, ["unshare", "ip"])):
        pytest.skip("needs unshare and ip")
    if subprocess.run([*UNSHARE_NET, "ip", "link", "add", "type", "veth"], capture_output=True).returncode:
        pytest.skip("may not make a network namespace with a veth pair here")
