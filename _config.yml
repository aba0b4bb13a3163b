title: Tamed exponential integrators, replicated
author: the sdelib developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [extra]
bibtex_bibfiles: [references.bib]

execute:
  execute_notebooks: "off"  # book/extension.py has papermill execute them, at the parameters of book/runs.yml.

# The foot of each page links to this address. A workflow on GitHub needs none.
repository:
  url: ""

# The address of the published site, for the tags that Scholar and previews read. GitHub Pages needs none.
html:
  baseurl: ""

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

sphinx:
  recursive_update: true
  local_extensions:
    extension: book  # It gathers the pages in _build/runs, and has Sphinx read them there.
  config:
    autodoc_member_order: bysource
    autodoc_typehints: none
    bibtex_reference_style: author_year
    default_role: code
    # Jupyter Book's own list, less sphinx_thebe, whose script raises an error on every page, and with our additions.
    extensions:
      - extension
      - jupyter_book
      - myst_nb
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx-mathjax-offline
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_design
      - sphinx_external_toc
      - sphinx_proof
      - sphinx_togglebutton
      - sphinxcontrib.bibtex
    html_context: {default_mode: auto}
    html_copy_source: false
    html_css_files: [book.css]
    html_extra_path: [extra]
    html_js_files: [book.js]
    html_static_path: [_static]
    html_title: Tamed exponential integrators, replicated
    myst_heading_anchors: 3
    # These two keep entries that name several things, such as "atol, rtol", in one piece.
    napoleon_custom_sections: [[Attributes, params_style]]
    napoleon_use_param: false
    napoleon_use_rtype: false
    nb_merge_streams: true
    nb_render_markdown_format: myst  # Computed prose is rendered like any other.
    html_theme_options:
      navbar_persistent: []
      use_download_button: false
