from sphinx_gallery.sorting import ExplicitOrder

import sklearn_chebext

project = "sklearn-chebext"
release = sklearn_chebext.__version__
copyright = "2026, the sklearn-chebext developers"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.viewcode",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
html_theme = "furo"
html_title = project
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "ignore_pattern": "benchmarks|training",
    "within_subsection_order": ExplicitOrder(["plot_quickstart.py", "*"]),
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
}
