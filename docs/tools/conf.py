"""Sphinx's settings. The source folder is the repository, so a link is the same in both."""

import shutil
import sys
from pathlib import Path

import allocgym

NAVIGATION = {
    "Start": "docs/tutorial docs/glossary docs/peers CHANGELOG",
    "Make one decision": """docs/select docs/answers examples/notebooks/decision docs/your-data
        docs/honesty docs/rules docs/certify""",
    "Design a trial": """docs/trial-design examples/notebooks/trial docs/your-decision
        docs/agents/trials""",
    "Train a policy": "docs/your-rl-agent examples/notebooks/training docs/environments/training",
    "Compare procedures": """docs/tournaments examples/notebooks/comparison docs/your-simulator
        docs/reports docs/long-runs docs/league docs/results""",
    "Reference": """docs/agents/index docs/environments/index docs/simulators docs/benchmarks
        docs/formats docs/bibliography docs/architecture CONTRIBUTING""",
    "API": "docs/api/simmodels docs/api/envs docs/api/policies docs/api/runners*",
}
# The inherited members that a class shows as its own.
INHERITED = {"believed", "indices", "log_indices", "means", "predict", "score"}

project = "allocgym"
release = allocgym.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
root_doc = "README"
source_suffix = {
    ".md": "myst-nb",
    ".ipynb": "myst-nb",
    ".py": "myst-nb",
    ".rst": "restructuredtext",
}
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**", "examples/**"]
exclude_patterns = [".*", "**/.*", "build", "docs/tools"]
smartquotes_action = "D"  # Dashes only.

myst_heading_anchors = 4
nb_execution_mode = "off"  # The tests run the notebooks, and `make pictures` renews their outputs.

default_role = "py:obj"
add_module_names = False
autodoc_default_options = {"members": True, "inherited-members": True}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_attr_annotations = False
napoleon_custom_sections = ["Returns"]  # As prose, in which a colon does not follow a type.
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"allocgym {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = False


def contents(pages, caption=""):
    return "\n```{toctree}\n:hidden:\n:glob:\n" + caption + "\n" + "\n".join(pages) + "\n```\n"


def add_to_page(app, name, source):
    """Give the home page its navigation, an index its folder's pages, and a script a title."""
    placed = " ".join(NAVIGATION.values()).split()
    path = Path(app.env.doc2path(name))
    if name == root_doc:
        for caption, pages in NAVIGATION.items():
            source[0] += contents(pages.split(), f":caption: {caption}\n")
    elif path.name == "index.md":
        beside = sorted(page.stem for page in path.parent.glob("*.md"))
        source[0] += contents(p for p in beside if name.replace("index", p) not in placed)
    elif path.suffix == ".py":
        source[0] = f"---\norphan: true\n---\n# {path.name}\n\n```python\n{source[0]}```\n"


def skip_inherited(app, what, name, member, skip, options):
    document = app.env.current_document
    owner = getattr(sys.modules[document.autodoc_module], document.autodoc_class, None)
    if owner is None:
        return None
    described_above = name in getattr(owner, "_fields", ())
    return skip or described_above or name not in {*vars(owner), *INHERITED}


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_to_page)
    app.connect("autodoc-skip-member", skip_inherited)
    app.connect("build-finished", add_index)
