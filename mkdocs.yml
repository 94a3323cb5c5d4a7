site_name: allocgym
site_dir: build/site
use_directory_urls: false # So that it can be read from the disk.
strict: true
hooks: [docs/tools/hooks.py]
exclude_docs: tools/
not_in_nav: examples/
validation:
  links: { anchors: warn, absolute_links: warn, unrecognized_links: warn }
  nav: { omitted_files: warn }
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.indexes]
markdown_extensions: [pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_options: { returns_multiple_items: false }
            docstring_section_style: list
            extensions: [docs/tools/doctests.py]
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_labels: false
            show_attribute_values: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - tutorial.md
  - select.md
  - trial-design.md
  - Bring your own: [your-simulator.md, your-data.md, your-decision.md, your-rl-agent.md]
  - simulators.md
  - Environments:
      - environments/index.md
      - environments/cancer.md
      - environments/inventory.md
      - environments/queue.md
      - environments/flow-line.md
      - environments/slippage.md
      - environments/lottery.md
      - environments/staffing.md
      - environments/linear.md
      - environments/nearly-linear.md
      - environments/test-functions.md
      - environments/trial.md
      - environments/restless-bandit.md
      - environments/queue-metamodel.md
      - environments/noisy-queue.md
      - environments/bump.md
      - environments/training.md
  - Agents:
      - agents/index.md
      - agents/which-runs-where.md
      - agents/auto.md
      - agents/guarantees.md
      - agents/one-best.md
      - agents/many-arms.md
      - agents/gaussian-processes.md
      - agents/trials.md
      - agents/restless.md
      - agents/metamodels.md
      - agents/baselines.md
  - rules.md
  - honesty.md
  - certify.md
  - Comparing agents: [tournaments.md, long-runs.md, reports.md]
  - Figures: [league.md, results.md, benchmarks.md]
  - formats.md
  - architecture.md
  - CONTRIBUTING.md
  - API: [api/simmodels.md, api/envs.md, api/policies.md, api/runners.md, api/runners.plots.md]
