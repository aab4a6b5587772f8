"""`irlrs methods`."""

import textwrap
from typing import Annotated

from typer import Argument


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
            detector = find_detector(name)
            lines.append(
                _wrap(
                    f"  {name:<15} {'cube' if isinstance(detector, CubeDetector) else 'frames':<7} ",
                    detector.summary,
                )
            )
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
