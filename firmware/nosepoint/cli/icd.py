from pathlib import Path
from typing import Annotated

import typer

from nosepoint.cli._options import JsonOption, SiteArgument
from nosepoint.cli._output import print_json, printable
from nosepoint.cli._overwriting import ForceOption, refuse_to_overwrite
from nosepoint.outputs.icd import icd
from nosepoint.site.loader import load_site
from nosepoint.writing import replacing


def command(
    site_path: SiteArgument,
    to: Annotated[Path | None, typer.Option(help="The file. By default the site's name with .icd.")] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write the ICD file from which a relay's tool subscribes to the site's GOOSE.

    A second publisher gets NAME-2.icd, and so on.
    """
    site = load_site(site_path)
    if not site.settings.outputs.goose:
        raise site.file.error(["outputs"], "there is no GOOSE publisher to describe. Add `goose`.")
    first, files = to or Path(f"{site_path.stem}.icd"), {}
    for index, publisher in enumerate(site.settings.outputs.goose):
        path = first.with_stem(f"{first.stem}-{index + 1}") if index else first
        refuse_to_overwrite(path, force)
        with site.file.blaming(["outputs", "goose", index]):
            files[path] = icd(publisher, site.settings.sps.stages)
    for path, content in files.items():
        with replacing(path) as file:
            file.write(content)
    if as_json:
        print_json({"files": list(map(str, files))})
    else:
        print("\n".join(printable(f"Wrote {path}") for path in files))
