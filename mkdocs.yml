site_name: microgrid-gym
site_description: A Gymnasium environment of a house with a battery, and the controllers to beat
strict: true
use_directory_urls: false  # so that site/index.html opens from the disk
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
extra_css: [style.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            members_order: source
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_"]
nav:
  - index.md
  - Tutorials: [train-an-agent.md, train-a-district.md, meter-to-saving.md]
  - Guides: [environment.md, jax.md, agents.md, own-agents.md, learning.md, house.md, tariffs.md, meters.md, backtest.md, district.md, study.md]
  - Background: [results.md, optimum.md, model.md, design.md]
  - Look up: [keys.md, reference.md, formats.md]
