"""The files that pypowsybl reads for us: CGMES, XIIDM, UCTE and RAWX."""

import json
import tempfile
import zipfile
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from nosepoint.errors import InputError
from nosepoint.grid.network import Network
from nosepoint.grid.rows import load_columns
from nosepoint.textfiles import decode_text, read_bytes

MAX_MODEL_BYTES = 2**30  # as XML, unpacked
FORMATS = {
    **dict.fromkeys((".xiidm", ".iidm", ".jiidm", ".biidm"), "a PowSyBl network"),
    **dict.fromkeys((".uct", ".ucte"), "a UCTE case"),
    **dict.fromkeys((".zip", ".xml"), "a CGMES or PowSyBl model"),
    ".rawx": "PSS/E's JSON format",
}
_TEXT = {".rawx": ".rawx", ".uct": ".uct", ".ucte": ".uct", ".jiidm": ".jiidm"}
_CGMES_MARK = b"iec.ch/TC57"


def is_for_powsybl(path: Path) -> bool:
    return bool(_profiles_in(path)) if path.is_dir() else path.suffix.lower() in FORMATS


def read_with_powsybl(path: Path) -> Network:
    what = "a CGMES model" if path.is_dir() else FORMATS[path.suffix.lower()]
    try:
        import pypowsybl
    except ImportError:
        raise InputError(
            f"{path} is {what}, which needs the extra 'powsybl'. In the project's folder, run:"
            " pip install '.[powsybl]'"
        ) from None
    from nosepoint.grid.foreign.from_powsybl import from_powsybl

    with tempfile.TemporaryDirectory(prefix="nosepoint-") as folder:
        try:
            model = pypowsybl.network.load(staged := _staged(path, Path(folder)))
        except (pypowsybl.PyPowsyblError, zipfile.BadZipFile) as error:
            cause = " ".join(str(error).split())[:300].replace(folder, str(path.parent))
            raise InputError(f"{path} cannot be read as {what}: {cause}") from None
        network = from_powsybl(model, path.resolve().stem)
        return (
            _with_zip_loads(network, json.loads(staged.read_bytes())) if staged.suffix == ".rawx" else network
        )


def _with_zip_loads(network: Network, rawx: Any) -> Network:
    """pypowsybl does not pass on how a load depends on its voltage."""
    loads = rawx["network"].get("load", {"data": []})
    parts = np.zeros((3, len(network.buses)), complex)
    rows = [dict(zip(map(str.lower, loads["fields"]), row, strict=False)) for row in loads["data"]]
    if not any(row.get(name) for row in rows for name in ("ip", "iq", "yp", "yq")):
        return network
    for row in (row for row in rows if row.get("stat") != 0):
        pl, ql, ip, iq, yp, yq = (row.get(name) or 0 for name in ("pl", "ql", "ip", "iq", "yp", "yq"))
        parts[:, network.bus_position(row["ibus"])] += [pl + 1j * ql, ip + 1j * iq, yp - 1j * yq]
    parts /= network.base_mva
    columns = load_columns(parts, vars(network.buses))
    return replace(network, buses=replace(network.buses, **columns))


def _profiles_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.iterdir() if file.suffix.lower() in (".xml", ".zip"))


def _staged(path: Path, folder: Path) -> Path:
    """In the one form that PowSyBl is sure to take: UTF-8 text, or a flat archive of CGMES profiles."""
    suffix = path.suffix.lower()
    if path.is_dir() or suffix == ".zip":
        with zipfile.ZipFile(staged := folder / "model.zip", "w") as archive:
            room = MAX_MODEL_BYTES
            for file in _profiles_in(path) if path.is_dir() else [path]:
                room = _pack(file.name, read_bytes(file, MAX_MODEL_BYTES), archive, room, path)
            members = archive.namelist()
            if len(members) == 1 and not members[0].endswith(".xml"):
                return _staged(Path(archive.extract(members[0], folder)), folder)
        return staged
    content = read_bytes(path, MAX_MODEL_BYTES)
    if suffix == ".xml" and _CGMES_MARK in content[:4096]:
        raise InputError(
            f"{path} is one profile of a CGMES model. Give the folder or zip that holds them all."
        )
    staged = folder / f"model{_TEXT.get(suffix, suffix)}"
    staged.write_bytes(decode_text(content).encode() if suffix in _TEXT else content)
    return staged


def _pack(
    name: str, content: bytes, archive: zipfile.ZipFile, room: int, source: Path, depth: int = 0
) -> int:
    """Each profile often comes in a zip of its own. Returns the room that is left."""
    suffix = Path(name).suffix.lower()
    if suffix != ".zip":
        archive.writestr(Path(name).stem + suffix, content)
        return room
    with zipfile.ZipFile(BytesIO(content)) as inner:
        for member in inner.infolist():
            is_model = Path(member.filename).suffix.lower() in FORMATS and "__MACOSX" not in member.filename
            if is_model:
                room -= member.file_size
                if room < 0 or depth > 2:
                    raise InputError(
                        f"{source} unpacks past the limit of {MAX_MODEL_BYTES:,} bytes, or 3 levels."
                    )
                room = _pack(member.filename, inner.read(member), archive, room, source, depth + 1)
    return room
