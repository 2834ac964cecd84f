site_name: noisecorr
site_description: Noise covariance, noise correlations and Fisher information across conditions, from Wishart processes
use_directory_urls: false  # so that the built pages also open straight from a folder

nav:
  - Home: index.md
  - concepts.md
  - Tutorials:
      - tutorials/1-first-analysis.md
      - tutorials/2-your-nwb-file.md
      - tutorials/3-dandi.md
      - tutorials/4-spike-counts.md
      - tutorials/5-information-and-decoding.md
      - tutorials/6-continuous-behaviour.md
      - tutorials/7-drift-behaviour-and-time.md
      - tutorials/8-questions.md
      - tutorials/9-a-study.md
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
      - drift.md
      - questions.md
      - studies.md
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

theme:
  name: material
  font: false  # or the pages would fetch fonts from another host
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [style.css]

hooks: [docs/maths.py, docs/tutorial_pages.py]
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
            extensions: [docs/real_defaults.py]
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
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
