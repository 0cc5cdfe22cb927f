# The manual as a site: make site. Its home page and its order come from README.md.
site_name: missel
site_dir: site
use_directory_urls: false
strict: true
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: readthedocs
  highlightjs: false  # It would be fetched from another host.
  search_index_only: true  # search.js takes the place of a script that needs a server.
extra_css: [site.css]
extra_javascript: [search.js]
hooks: [docs/hooks.py]
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
