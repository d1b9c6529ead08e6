site_name: Fractal Lab
site_description: From a fractal's picture to its code, and networks that are trained on fractals
strict: true
use_directory_urls: false  # so that the site can be opened from a folder
exclude_docs: |
  scripts/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
hooks: [docs/scripts/site.py]
plugins:
  - offline
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_unknown_params: false, warn_missing_types: false, returns_multiple_items: false}
            docstring_section_style: list
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            filters: ["!^_"]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: green}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: green}
nav:
  - index.md
  - Tutorials:
      - tutorials/invert.md
      - tutorials/pretrain.md
      - tutorials/finetune.md
      - tutorials/measure.md
  - Fractals:
      - inversion.md
      - points.md
      - systems.md
      - gallery.md
      - formats.md
  - Networks:
      - training.md
      - data.md
      - finetuning.md
      - segmentation.md
      - measures.md
      - parameters.md
      - weights.md
      - clusters.md
      - python.md
  - Methods:
      - methods.md
      - splatting.md
      - papers.md
      - benchmarks.md
      - glossary.md
  - The project:
      - CONTRIBUTING.md
      - extending.md
      - architecture.md
      - CHANGELOG.md
