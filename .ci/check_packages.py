"""Makes sure that each named crate, wheel or sdist carries the licence and the readme."""

import sys
import tarfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def contents(package: str) -> list[bytes]:
    if package.endswith(".whl"):
        with zipfile.ZipFile(package) as wheel:
            return [wheel.read(name) for name in wheel.namelist()]
    with tarfile.open(package) as archive:
        return [file.read() for member in archive if (file := archive.extractfile(member))]


def missing(package: str) -> list[str]:
    """A wheel has its readme inside its metadata."""
    files = contents(package)
    return [name for name in ("LICENSE", "README.md") if not any((ROOT / name).read_bytes() in file for file in files)]


if __name__ == "__main__":
    faults = [f"{package} lacks {name}" for package in sys.argv[1:] for name in missing(package)]
    sys.exit("\n".join(faults) or None)
