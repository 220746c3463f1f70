"""Write constraints.txt: the installed version of everything that pyproject.toml needs, directly or not.

Where Pythons need different versions of a package, give it one line for each, with a marker. The line
for this interpreter is updated, and the others are kept.
"""

import tomllib
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parent.parent
CONSTRAINTS = ROOT / "constraints.txt"


def applies(requirement: Requirement, extra: str) -> bool:
    return requirement.marker is None or requirement.marker.evaluate({"extra": extra})


def installed_versions() -> dict[str, str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lists = [project["dependencies"], *project["optional-dependencies"].values()]
    wanted = [(Requirement(text), "") for texts in lists for text in texts]
    versions: dict[str, str] = {}
    visited = set()
    while wanted:
        requirement, under_extra = wanted.pop()
        if not applies(requirement, under_extra):
            continue
        name = canonicalize_name(requirement.name)
        installed = distribution(name)
        versions[name] = installed.version
        for extra in {"", *requirement.extras}:
            if (name, extra) not in visited:
                visited.add((name, extra))
                wanted += [(Requirement(text), extra) for text in installed.requires or []]
    return versions


def main() -> None:
    old = [Requirement(line) for line in CONSTRAINTS.read_text().splitlines() if line and line[0] != "#"]
    markers = {pin.name: pin.marker for pin in old if applies(pin, "")}
    pins = [pin for pin in old if not applies(pin, "")]
    for name, version in installed_versions().items():
        pin = Requirement(f"{name}=={version}")
        pin.marker = markers.get(name)
        pins.append(pin)
    lines = "".join(f"{pin}\n" for pin in sorted(pins, key=lambda pin: (pin.name, str(pin.marker))))
    CONSTRAINTS.write_text(f"# The tested versions. Written by `make constraints`.\n{lines}")


if __name__ == "__main__":
    main()
