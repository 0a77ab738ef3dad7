"""Opens a network: a bundled case by name, or a file in any format that we read."""

import re
from difflib import get_close_matches
from pathlib import Path

from nosepoint.errors import InputError
from nosepoint.grid.bundled import BUNDLED_CASES, bundled_tables
from nosepoint.grid.foreign.powsybl_files import FORMATS, is_for_powsybl, read_with_powsybl
from nosepoint.grid.matpower.script import read_script
from nosepoint.grid.matpower.tables import network_from_tables
from nosepoint.grid.network import Network
from nosepoint.textfiles import decode_text, path_in, read_bytes

__all__ = ["BUNDLED_CASES", "CASE_SUFFIXES", "case_in", "load_case", "parse_case"]

CASE_SUFFIXES = frozenset({".m", ".mat", ".raw", *FORMATS})
MAX_CASE_BYTES = 128 * 2**20

_STARTS_AS_RAW = re.compile(r"\s*(?:@!|[01][\s,]+\d)")
_OTHER_FORMATS = {
    ".sav": "a PSS/E saved case",
    ".epc": "a PSLF case",
    ".pwb": "a PowerWorld case",
}


def load_case(case: str | Path) -> Network:
    """A bundled name wins over a file of the same name, which `./case9` reaches."""
    if str(case) in BUNDLED_CASES:
        return network_from_tables(str(case), bundled_tables(str(case)))
    path = Path(case)
    if not path.exists() and len(path.parts) == 1:
        nearest = get_close_matches(path.stem.lower(), BUNDLED_CASES, 1, 0.8)
        guess = f" Did you mean {nearest[0]}?" if nearest else ""
        raise InputError(f"{path} is neither a file nor a bundled case ({', '.join(BUNDLED_CASES)}).{guess}")
    if is_for_powsybl(path):
        return read_with_powsybl(path)
    return parse_case(read_bytes(path, MAX_CASE_BYTES), path)


def case_in(folder: Path, name: str) -> str | Path:
    """What `load_case` needs for the case that a settings file in `folder` names."""
    if name in BUNDLED_CASES:
        return name
    path = path_in(folder, name)
    return path.absolute() if str(path) in BUNDLED_CASES else path


def parse_case(content: bytes, path: Path) -> Network:
    """The suffix decides the format, or else the first bytes. Only the reader that is needed is imported."""
    suffix, source = path.suffix.lower(), str(path)
    if suffix in _OTHER_FORMATS:
        raise InputError(f"{path} is {_OTHER_FORMATS[suffix]}. Export it as a RAW file, version 30 to 36.")
    if not content.strip():
        raise InputError(f"{path} is empty. Export the case again.")
    if suffix == ".mat" or content.startswith(b"MATLAB "):
        from nosepoint.grid.matpower.mat_file import read_mat

        return network_from_tables(path.stem, read_mat(content, source))
    text = decode_text(content)
    if suffix == ".raw" or (suffix != ".m" and _STARTS_AS_RAW.match(text)):
        from nosepoint.grid.raw.reader import read_raw

        return read_raw(path.stem, text, source)
    if suffix != ".m" and "baseMVA" not in text:
        raise InputError(
            f"{path} is not a case that Nosepoint reads. Give a MATPOWER .m or .mat, a PSS/E .raw or .rawx,"
            " a CGMES .zip, a .xiidm or a .uct."
        )
    return network_from_tables(path.stem, read_script(text, source))
