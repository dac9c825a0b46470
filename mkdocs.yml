# `make docs` builds the manual. Its navigation is the table of pages in README.md: see docs/hooks.py.
site_name: proxmesh
site_dir: build/manual
strict: true
# So that the site can be read from a disk, with no server.
use_directory_urls: false
hooks: [docs/hooks.py]
watch: [README.md, CONTRIBUTING.md]
exclude_docs: |
  hooks.py
  __pycache__/
not_in_nav: source/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}

markdown_extensions:
  - pymdownx.superfences
  # A numbered list goes on counting after a code block.
  - sane_lists
  - toc:
      permalink: true
      # The anchors that GitHub gives, so that a link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            extensions: ["docs/hooks.py:DefaultsAsValues"]
            preload_modules: [proxpda]
            show_root_heading: true
            show_source: false
            show_signature_annotations: true
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            # Types stand in the signature, not in the docstring.
            docstring_options: {warn_missing_types: false}
