"""MkDocs hooks: the pages that stand outside docs/, and a reference page for each public name."""

from __future__ import annotations

import ast
import posixpath
import re
import shutil
import tempfile
from pathlib import Path

from mkdocs.plugins import event_priority
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]
OUTSIDE = {
    "index.md": "README.md",
    "examples.md": "scenarios/README.md",
    "contributing.md": "CONTRIBUTING.md",
    "licence.md": "LICENSE",
}
_installed = tempfile.TemporaryDirectory()


def public_names() -> dict[str, list[str]]:
    """Return the public names, under the headings that the API page gives them."""
    module = ast.parse((ROOT / "netdesign/__init__.py").read_text("utf-8"))
    (left,) = (
        ast.literal_eval(line.value)
        for line in module.body
        if isinstance(line, ast.Assign) and ast.unparse(line.targets[0]) == "__all__"
    )
    sections = {}
    for section in (ROOT / "docs/api.md").read_text("utf-8").split("\n## ")[1:]:
        firsts = "".join(re.findall(r"(?m)^\|[^|]*", section))
        names = [name for name in dict.fromkeys(re.findall(r"`(\w+)`", firsts)) if name in left]
        sections[section.partition("\n")[0]], left = names, [n for n in left if n not in names]
    return {title: names for title, names in {**sections, "Others": left}.items() if names}


@event_priority(100)
def on_config(config):
    # Docstrings are read without importing, from a copy laid out as the package installs.
    package = Path(_installed.name, "netdesign")
    for source, target in (("netdesign", ""), ("models", "models"), ("optimizers", "optimizers")):
        skip = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / source, package / target, ignore=skip, dirs_exist_ok=True)
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [_installed.name]
    (api,) = (entry["Python API"] for entry in config.nav if "Python API" in entry)
    for title, names in public_names().items():
        api.append({title: [{name: f"reference/{name}.md"} for name in names]})


def on_files(files, config):
    for page, source in OUTSIDE.items():
        text = (ROOT / source).read_text("utf-8")
        files.append(
            File.generated(config, page, content=f"# {text}" if source == "LICENSE" else text)
        )
    for names in public_names().values():
        for name in names:
            page = f"reference/{name}.md"
            files.append(File.generated(config, page, content=f"::: netdesign.{name}"))


def on_page_markdown(markdown, page, **_):
    """Turn links that work in the repository into links within the site."""
    uri = page.file.src_uri
    folder = posixpath.dirname(OUTSIDE.get(uri, f"docs/{uri}"))
    pages = {source: name for name, source in OUTSIDE.items()}

    def relinked(link):
        path = posixpath.normpath(posixpath.join(folder, link[1]))
        target = pages.get(path, path.removeprefix("docs/"))
        return f"]({posixpath.relpath(target, posixpath.dirname(uri) or '.')}"

    parts = re.split(r"(?ms)(^```.*?^```$)", markdown)
    parts[::2] = [re.sub(r"\]\((?!\w+:)([^)#\s]+)", relinked, prose) for prose in parts[::2]]
    if uri == "api.md":
        names = "|".join(name for each in public_names().values() for name in each)
        linked = r"[`\1`](reference/\1.md)"
        parts[::2] = [re.sub(rf"(?<!\[)`({names})`", linked, prose) for prose in parts[::2]]
    return "".join(parts)
