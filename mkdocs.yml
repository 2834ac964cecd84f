site_name: noisecorr
site_description: Noise covariance, noise correlations and Fisher information across conditions, from Wishart processes
use_directory_urls: false  # so that the built pages also open straight from a folder

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/1-first-analysis.md
      - tutorials/2-your-nwb-file.md
      - tutorials/3-dandi.md
      - tutorials/4-spike-counts.md
      - tutorials/5-information-and-decoding.md
      - tutorials/6-continuous-behaviour.md
  - Loading:
      - data.md
      - nwb.md
      - dandi.md
      - presets.md
      - tables.md
      - spikes-and-traces.md
  - Analysing:
      - choosing.md
      - results.md
      - comparing.md
      - information.md
      - plots.md
  - Running:
      - command-line.md
      - batch.md
  - Reference:
      - api.md
      - model.md
      - format.md
      - benchmarks.md
      - architecture.md

theme: readthedocs
extra_css: [style.css]

hooks: [docs/tutorial_pages.py]
exclude_docs: |
  *.py
  __pycache__/

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            line_length: 88
            members_order: source
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - admonition
  - pymdownx.arithmatex: { generic: true }
  - toc: { permalink: true }

extra_javascript:
  - https://cdnjs.cloudflare.com/ajax/libs/mathjax/3.2.2/es5/tex-chtml.js

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
