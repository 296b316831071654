site_name: crfkit
site_description: Fast conditional random fields for labelling text, with no feature code
strict: true
use_directory_urls: false  # So that the built pages also open from a folder.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false  # It would be fetched from elsewhere.
extra_css: [tables.css]
markdown_extensions:
  - toc:
      permalink: true
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - data.md
      - text.md
      - nested.md
      - improving.md
      - pretrained.md
      - finetuning.md
      - distillation.md
      - prediction.md
      - addresses.md
      - spacy.md
      - deployment.md
      - crfsuite.md
      - scaling.md
  - Troubleshooting: troubleshooting.md
  - Settings:
      - configuration.md
      - features.md
      - models.md
      - training.md
  - Reference:
      - reference/commands.md
      - reference/options.md
      - reference/python.md
      - scores.md
      - glossary.md
  - Extending crfkit:
      - plugins.md
      - model-plugins.md
      - reference/plugin-api.md
      - architecture.md
  - Measurements:
      - benchmarks.md
      - papers.md
