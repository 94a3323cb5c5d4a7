"""MkDocs hooks: the README is the site's home, and the examples and the API get pages."""

import re
from importlib import import_module
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("simmodels", "envs", "policies", "runners", "runners.plots")
BESIDE_THE_DOCS = {"README.md": "index.md", "CONTRIBUTING.md": "CONTRIBUTING.md"}
INHERITED = {"believed", "indices", "log_indices", "means", "predict", "score"}


def entry(module, name):
    """Members that come from a base class with no entry of its own are shown as the class's."""
    bases = getattr(getattr(module, name), "__mro__", ())[1:]
    hidden = [
        b
        for b in bases
        if b.__module__.startswith("allocgym.") and b.__name__ not in module.__all__
    ]
    members = sorted({key for base in hidden for key in INHERITED & vars(base).keys()})
    return f"::: {module.__name__}.{name}\n    options: {{inherited_members: {members}}}"


def on_files(files, config):
    pages = {
        page: (ROOT / file).read_text("utf-8").replace("](docs/", "](")
        for file, page in BESIDE_THE_DOCS.items()
    }
    for example in sorted((ROOT / "examples").glob("*.py")):
        code = example.read_text("utf-8")
        pages[f"examples/{example.stem}.md"] = f"# {example.name}\n\n```python\n{code}```\n"
    for package in PACKAGES:
        module = import_module(f"allocgym.{package}")
        entries = [entry(module, name) for name in sorted(module.__all__, key=str.lower)]
        pages[f"api/{package}.md"] = "\n\n".join([f"# {module.__name__}", module.__doc__, *entries])
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown, **_):
    """In the repository, these files and the examples stand beside the docs and not among them."""
    for file, page in BESIDE_THE_DOCS.items():
        markdown = markdown.replace(f"](../{file}", f"]({page}")
    return re.sub(r"\]\(((?:\.\./)*)\.\./examples/(\w+)\.py\)", r"](\1examples/\2.md)", markdown)
