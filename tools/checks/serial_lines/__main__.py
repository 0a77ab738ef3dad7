"""Runs the RTS trip contact on Linux's own 8250 and FTDI drivers, in a virtual machine.

    python -m tools.checks.serial_lines

Needs Debian on x86-64, with qemu-system-x86 and cpio. It downloads Debian's kernel and BusyBox into a
temporary folder. The lines are read from QEMU's trace of the devices, and not from the guest.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from tools.checks.serial_lines.scenes import PORTS, SCENES

ROOT = Path(__file__).parents[3]
MACHINE = """qemu-system-x86_64 -accel tcg -cpu max -m 1024 -nodefaults -display none -no-reboot -serial null
    -device qemu-xhci -chardev null,id=usb -device usb-serial,chardev=usb,always-plugged=on
    -msg timestamp=on"""
MODULES = "virtio_pci 9pnet_virtio 9p xhci-pci ftdi_sio"
TRACED = re.compile(r"@([\d.]+):(?:serial_write write addr|usb_serial_handle_control .*?) (0x\w+)\D+(0x\w+)")
MODEM_CONTROL, SCRATCH, FTDI_MODEM_CONTROL = 4, 7, 0x4001
RTS = 2  # the same bit on both devices


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, **options).stdout


def build_guest(folder, shared):
    """Returns the kernel and the initial file system."""
    kernel = re.search(r"Depends: (\S+)", run("apt-cache", "depends", "linux-image-amd64", text=True))[1]
    run("apt-get", "-qq", "download", kernel, "busybox-static", cwd=folder, stderr=subprocess.DEVNULL)
    unpacked, guest = folder / "unpacked", folder / "guest"
    for package in folder.glob("*.deb"):
        run("dpkg-deb", "--extract", package, unpacked)
    (busybox,) = unpacked.glob("**/bin/busybox")
    (modules,) = unpacked.glob("**/lib/modules/*")
    guest.mkdir()
    shutil.copy(busybox, guest)
    script = ["#!/busybox sh", "/busybox mkdir -p /dev /proc /out", "/busybox mount -t devtmpfs none /dev"]
    files = {path.name.partition(".")[0].replace("_", "-"): path for path in modules.rglob("*.ko")}
    for module in dict.fromkeys(each for name in MODULES.split() for each in with_dependencies(name, files)):
        shutil.copy(module, guest)
        script.append(f"/busybox insmod /{module.name}")
    for tag, path in [("out", "/out"), *((f"in{place}", path) for place, path in enumerate(shared))]:
        script += [f"/busybox mkdir -p '{path}'", f"/busybox mount -t 9p -o trans=virtio {tag} '{path}'"]
    script += [f"/busybox ln -s usr/{name} /{name}" for name in ("bin", "lib", "lib64")]
    script += [f"cd '{ROOT}'", f"'{sys.executable}' -B -m {__package__}.scenes >/out/log 2>&1"]
    (guest / "init").write_text("\n".join([*script, "/busybox poweroff -f", ""]))
    (guest / "init").chmod(0o755)
    names = "\n".join(path.name for path in guest.iterdir()).encode()
    (folder / "initrd").write_bytes(run("cpio", "--quiet", "-o", "-H", "newc", input=names, cwd=guest))
    return next(unpacked.glob("boot/vmlinuz-*")), folder / "initrd"


def with_dependencies(name, files):
    if path := files.get(name.replace("_", "-")):  # else it is built in
        for needed in re.search(rb"\0depends=([\w,-]*)", path.read_bytes())[1].decode().split(","):
            yield from with_dependencies(needed, files)
        yield path


def boot(folder):
    """Returns the trace."""
    shared = sorted({Path("/usr"), ROOT, Path(sys.prefix), Path(sys.base_prefix)})
    kernel, initrd = build_guest(folder, shared)
    print(f"Booting {kernel.name}", file=sys.stderr)
    (folder / "out").mkdir()
    exports = [f"path={folder / 'out'},mount_tag=out"]
    exports += [f"path={path},mount_tag=in{place},readonly=on" for place, path in enumerate(shared)]
    run(
        *shlex.split(MACHINE),
        *("-trace", "serial_write", "-trace", "usb_serial_handle_control", "-D", folder / "trace"),
        *("-kernel", kernel, "-initrd", initrd, "-append", "quiet panic=-1"),
        *(word for each in exports for word in ("-virtfs", f"local,security_model=none,{each}")),
        timeout=1200,
    )
    return (folder / "trace").read_text()


def raised_ms(trace):
    """For each scene, counted from 1, how long RTS was raised. A scene begins with its number in SCRATCH."""
    totals, scene, since_s = defaultdict(float), 0, None
    for time_s, register, value in TRACED.findall(trace):
        time_s, register, value = float(time_s), int(register, 16), int(value, 16)
        if since_s is not None:
            totals[scene] += 1000 * (time_s - since_s)
            since_s = time_s
        if register == SCRATCH:
            scene = value
        elif register == MODEM_CONTROL or (register == FTDI_MODEM_CONTROL and value >> 8 & RTS):
            since_s = time_s if value & RTS else None
    return totals


def main():
    with tempfile.TemporaryDirectory() as folder:
        totals = raised_ms(boot(Path(folder)))
        log = Path(folder, "out/log").read_text()
    if not log.endswith("done\n"):
        sys.exit(f"The guest failed:\n{log}")
    failures = 0
    for number, (driver, scene) in enumerate(((driver, scene) for driver in PORTS for scene in SCENES), 1):
        least_ms, most_ms = scene.raised_ms
        failures += (wrong := not least_ms <= totals[number] <= most_ms)
        print(f"{driver:5} {totals[number]:7.1f} ms  {scene.__doc__}{'  WRONG' * wrong}")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
