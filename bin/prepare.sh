# Builds a checkout when npm installs it, if the tools for that are there.
set -e

# For a global install from git, npm leaves out the development dependencies.
if [ "$npm_config_global" = true ] && [ ! -x node_modules/.bin/tsc ]; then
  npm ci --global=false --prefix . --include=dev --ignore-scripts
fi
if [ -x node_modules/.bin/tsc ]; then npm run --global=false --prefix . --silent build; fi
