"""`irlrs methods`."""

import textwrap
from typing import Annotated

from typer import Argument

from irlrs.errors import InputError


def methods(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="A method to describe.")] = None,
) -> None:
    """List the methods, or the parameters of one."""
    print(_listing() if name is None else _description(name))


def _wrap(first: str, text: str) -> str:
    return textwrap.fill(text, 110, initial_indent=first, subsequent_indent=" " * len(first))


def _listing() -> str:
    from irlrs.detectors.contract import CubeDetector
    from irlrs.detectors.registry import find_detector, method_groups

    lines = []
    for group, names in method_groups().items():
        lines.append(group)
        for name in names:
            try:
                detector = find_detector(name)
                kind, summary = "cube" if isinstance(detector, CubeDetector) else "frames", detector.summary
            except InputError as error:  # another package's fault must not hide the list
                kind, summary = "broken", str(error)
            lines.append(_wrap(f"  {name:<15} {kind:<7} ", summary))
        lines.append("")
    return "\n".join([*lines, "`irlrs methods NAME` gives a method's parameters and citation."])


def _description(name: str) -> str:
    from irlrs.detectors.contract import CubeDetector
    from irlrs.detectors.registry import find_detector

    detector = find_detector(name)
    takes = "infrared frames"
    if isinstance(detector, CubeDetector):
        takes = "a cube and a signature" if detector.needs_signature else "a cube"
    lines = [_wrap(f"{name}: ", detector.summary), f"Input: {takes}"]
    if detector.citation:
        lines.append(_wrap("Citation: ", detector.citation))
    lines += ["", "Parameters (--set KEY=VALUE), with their defaults:"]
    for key, schema in detector.parameters.model_json_schema()["properties"].items():
        default = schema.get("default")
        setting = f"{key}={','.join(map(str, default)) if isinstance(default, list) else default}"
        choices = f" One of: {', '.join(map(str, schema['enum']))}." if "enum" in schema else ""
        lines.append(_wrap(f"  {setting:<24} ", schema.get("description", "") + choices))
    return "\n".join(lines)
