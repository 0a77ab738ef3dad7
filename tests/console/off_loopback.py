"""A console on every address, asked by curl. `test_access.py` runs it in a new network namespace."""

import json
import re
import subprocess
import sys
from contextlib import closing
from pathlib import Path

from tests.console.support import eventually
from tools.appliance_rig import Rig, Run

ADDRESS, TOKEN = "10.9.8.7", "a-token-for-this-test-only"


def curl(url, *options):
    command = ["curl", "--silent", "--fail", "--noproxy", "*", "--oauth2-bearer", TOKEN, *options, url]
    return subprocess.run(command, capture_output=True, text=True)


def main(folder):
    for command in ("link set lo up", f"address add {ADDRESS}/32 dev lo"):
        subprocess.run(["ip", *command.split()], check=True)
    (folder / "token").write_text(TOKEN)
    with closing(Rig(folder, frames_per_second=10)) as rig:
        rig.write_site(console={"host": "0.0.0.0", "token_file": "token", "host_names": [ADDRESS]})
        rig.start_streaming()
        run, certificate = Run(rig.site_path), rig.journal / "self-signed.pem"
        try:
            logged = eventually(
                lambda: re.search(r"at https://127.0.0.1:8470/.*SHA-256 ([\w:]+)", str(run.log))
            )
            url = f"https://{ADDRESS}:8470/api/status"
            eventually(
                lambda: json.loads(curl(url, "--cacert", certificate).stdout or "{}").get("lambda_max")
            )
            assert curl("https://127.0.0.1:8470/healthz", "--cacert", certificate).returncode == 0
            assert curl(url).returncode == 60  # the certificate is not trusted
            assert curl(url.replace("https", "http")).returncode in (52, 56)  # no answer
            shown = ["openssl", "x509", "-noout", "-fingerprint", "-sha256", "-in", certificate]
            assert subprocess.check_output(shown, text=True).strip().endswith(f"={logged[1]}")
        finally:
            run.kill()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
