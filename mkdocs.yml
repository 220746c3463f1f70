site_name: acoca
site_description: Answers from slow, paid REST providers, cached to meet each SLA at the least cost.
site_dir: build/site
use_directory_urls: false  # so that the site also opens from disk

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

hooks: [.ci/mkdocs_hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format

nav:
  - index.md
  - Tutorial:
      - tutorial/proxy.md
      - tutorial/demo.md
      - tutorial/first-queries.md
      - tutorial/your-api.md
  - How-to guides:
      - how-to/cap-spending.md
      - how-to/choose-an-sla.md
      - how-to/subscribe.md
      - how-to/push-readings.md
      - how-to/use-mqtt.md
      - how-to/register-with-orion.md
      - how-to/feed-quantumleap.md
      - how-to/change-configuration.md
      - how-to/deploy.md
      - how-to/scale-out.md
      - how-to/monitor.md
      - how-to/follow-advice.md
      - how-to/back-up-and-upgrade.md
      - how-to/encrypt-stored-secrets.md
      - how-to/troubleshoot.md
      - how-to/load-test.md
      - how-to/simulate.md
      - how-to/share-the-cache.md
      - how-to/use-several-sites.md
  - Reference:
      - reference/configuration.md
      - reference/providers.md
      - reference/pushed-providers.md
      - reference/access.md
      - reference/proxy.md
      - reference/cdql.md
      - reference/http-api.md
      - reference/command-line.md
      - reference/client.md
      - reference/http-caching.md
      - reference/ngsi-v2.md
      - reference/ngsi-v2-subscriptions.md
      - reference/console.md
      - reference/advice.md
      - reference/metrics.md
      - reference/limits.md
      - reference/failures.md
      - reference/compatibility.md
      - reference/scenario-and-placement-files.md
  - Explanation:
      - explanation/freshness-and-billing.md
      - explanation/architecture.md
      - explanation/planner.md
      - explanation/eviction.md
      - explanation/performance.md
  - Research:
      - research/index.md
      - research/mechanisms.md
      - research/acoca.md
      - research/allocation.md
      - research/placement.md
