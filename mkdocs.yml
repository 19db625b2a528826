site_name: aibt-gpu
site_description: Bayesian denoising of a 1-D signal, with credible bands from exact posterior draws
site_dir: build/site
strict: true
hooks: [manual/hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The site loads nothing from the network.
  features: [navigation.sections, navigation.footer, content.code.copy]
extra:
  generator: false
  polyfills: [iframe-worker.js]
extra_css: [style.css]

markdown_extensions:
  - mkdocs-click
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - offline # The site can be opened from a folder.
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            extensions: [manual/defaults.py]
            heading_level: 2
            line_length: 80
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false

nav:
  - Home: index.md
  - Start:
      - Tutorial: tutorial.md
      - Your data: your-data.md
      - Warnings: warnings.md
      - Choosing and doubting: choosing.md
      - Gallery:
          - All examples: gallery/README.md
          - gallery/motorcycle.md
          - gallery/counts.md
          - gallery/spikes.md
          - gallery/gaps.md
          - gallery/peak.md
          - gallery/study.md
  - Guide:
      - Python: usage.md
      - Slopes, trends, areas, peaks and differences: answers.md
      - Files: files.md
      - Noise: noise.md
      - Logarithms, angles, bounds and limits: scales.md
      - Blanks, trials and channels: experiments.md
      - Times and gaps: times.md
      - Studies: studies.md
      - GPUs: gpu.md
      - Clusters: clusters.md
      - The service: service.md
      - Deployment: deployment.md
  - Reference:
      - Python API: api.md
      - Commands: commands.md
      - The method: method.md
      - Accuracy: accuracy.md
      - Performance: performance.md
      - Architecture: architecture.md
      - Example recordings: recordings.md
      - Stored results: stored-results.md
