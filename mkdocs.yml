site_name: mnlqr
site_description: Learn LQR controllers from data for linear systems with multiplicative noise
use_directory_urls: false  # so that the site also opens from a folder
exclude_docs: figures/**/*.yaml

theme:
  name: material
  font: false  # so that no page loads anything from another host
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [site.css]

markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, {toc: {permalink: true}}]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false}
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: false
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false

# With --strict, each of these fails the build.
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}

nav:
  - Home: index.md
  - Start here:
      - Multiplicative noise: theory.md
      - researcher.md
      - engineer.md
      - glossary.md
  - Running experiments: [configuration.md, systems.md, simulators.md, clusters.md]
  - Learners:
      - methods.md
      - robust_si and adaptive_si: algorithms.md
      - weighted.md
      - sensor.md
      - online.md
  - Results: [comparing.md, results.md, provenance.md, reproduction.md, papers.md, benchmark.md]
  - Logs and loops: [logs.md, fit.md, servo.md, robust.md]
  - Python:
      - A tour: python.md
      - reference/systems.md
      - reference/experiments.md
      - reference/methods.md
      - reference/simulators.md
      - reference/rigs.md
      - reference/errors.md
  - The package: [platforms.md, performance.md, architecture.md]
