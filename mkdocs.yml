site_name: authmw
site_description: WSGI and ASGI middlewares that tell your app who is calling
strict: true
use_directory_urls: false # So that the pages also open from disk.

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # Else each page would fetch fonts from Google.
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: { icon: material/weather-night, name: Switch to dark mode }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: { icon: material/weather-sunny, name: Switch to light mode }

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Overview: index.md
  - Add authmw to your app:
      - Django: django.md
      - Flask: flask.md
      - FastAPI and Starlette: fastapi.md
      - An MCP server: mcp.md
      - Any other app: any-app.md
      - Behind a proxy: forward-auth.md
      - Single-page apps: single-page-apps.md
      - Testing your app: testing.md
  - Sign people in:
      - Sign-in: sign-in.md
      - Providers: providers.md
      - Recipes: recipes.md
      - logi: logi.md
      - Accounts: accounts.md
      - Forms: forms.md
      - Several hosts: hosts.md
  - Let programs in:
      - Bearer tokens: bearer.md
      - Personal tokens: tools.md
      - Gateway: gateway.md
      - Webhooks: webhooks.md
      - Sign-up API: signup-api.md
  - Decide who may do what:
      - Roles and rules: access.md
      - Step-up: step-up.md
  - Bring what you have:
      - Your own users and login: own-users.md
      - Importing users: import.md
      - From Rails: from-rails.md
  - Run it in production:
      - Operating: operating.md
      - The admin pages: admin.md
      - The record: record.md
      - The database: database.md
      - Upgrading: upgrading.md
  - Look something up:
      - Middlewares: middlewares.md
      - Settings: settings.md
      - Commands: commands.md
      - Reason codes: reason-codes.md
      - Python API: api.md
      - Threat model: threat-model.md
      - Performance: performance.md
      - Architecture: architecture.md
