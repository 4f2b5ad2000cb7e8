"""What the benchmarks share: tables in the docs, and a description of the machine."""

import importlib.metadata
import os
import pathlib
import platform
import re

DOCS = pathlib.Path(__file__).parents[1] / "docs"


def markdown_table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def duration(seconds):
    if seconds is None:
        return "-"
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size or unit == "µs":
            return f"{seconds / size:.{0 if seconds >= 20 * size else 1}f} {unit}"


def publish(name, text, page="performance.md", write=True):
    """Prints `text`, and puts it between the page's markers for `name`."""
    print(text, end="\n\n", flush=True)
    if write:
        _replace(DOCS / page, name, text)
        _replace(DOCS / "performance.md", "machine", machine())


def published_rows(name, page="performance.md"):
    """Returns the cells of each row of a published table, by the row's first cell."""
    text = (DOCS / page).read_text().split(f"<!-- {name} -->")[1].split("<!--")[0]
    rows = [line[2:-2].split(" | ") for line in text.strip().splitlines()[2:]]
    return {row[0]: row for row in rows}


def _replace(path, name, text):
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, rest = path.read_text().split(start)
    path.write_text(f"{before}{start}\n{text}\n{end}{rest.split(end)[1]}")


def machine():
    cpuinfo = pathlib.Path("/proc/cpuinfo")
    text = cpuinfo.read_text() if cpuinfo.exists() else ""
    model = re.search(r"model name\s*: (.*)", text)
    kind = "virtual cores" if "hypervisor" in text else "cores"
    names = "open_spiel", "LiteEFG", "numba", "scipy"
    versions = ", ".join(
        f"{name} {package.version}"
        for name in names
        for package in importlib.metadata.distributions(name=name)
    )
    return (
        f"Measured on {os.cpu_count()} {kind} of an "
        f"{model[1] if model else platform.machine()}, with {platform.system()}, "
        f"Python {platform.python_version()}, {versions}."
    )
