#!/usr/bin/env node
// Makes a plain clone ready to run: it installs the npm dependencies and Redis, and builds. With
// --tests it also installs the programs that the tests use, and with --bench it installs twemproxy.
// It runs before any dependency is installed, so it uses none.

import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const MINIMUM_NODE = 20;

/** `packages` lists, for each need, the names to try in turn. */
const MANAGERS = [
  {
    refresh: 'apt-get update',
    install: 'apt-get install -y --no-install-recommends',
    packages: {
      redis: ['redis-server', 'valkey-server'],
      twemproxy: ['nutcracker'],
      redisPy: ['python3-redis'],
      chromium: ['chromium'],
      // Before Debian 13, promtool comes only with the server.
      promtool: ['promtool', 'prometheus'],
    },
    unwantedServices: ['prometheus'],
  },
  {
    install: 'dnf install -y',
    packages: { redis: ['redis', 'valkey'], twemproxy: ['nutcracker'], redisPy: ['python3-redis'] },
  },
  {
    install: 'yum install -y',
    packages: { redis: ['redis', 'valkey'], twemproxy: ['nutcracker'], redisPy: ['python3-redis'] },
  },
  {
    install: 'zypper --non-interactive install',
    packages: { redis: ['redis', 'valkey'], redisPy: ['python3-redis'] },
  },
  {
    install: 'apk add --no-cache',
    packages: { redis: ['redis', 'valkey'], twemproxy: ['twemproxy'], redisPy: ['py3-redis'] },
  },
  {
    install: 'pacman -S --needed --noconfirm',
    packages: { redis: ['valkey', 'redis'], redisPy: ['python-redis'] },
  },
  {
    install: 'brew install',
    unprivileged: true,
    packages: { redis: ['redis', 'valkey'], twemproxy: ['nutcracker'] },
  },
];

const REDIS = {
  id: 'redis',
  name: 'Redis (redis-server or valkey-server)',
  isPresent: () => isOnPath('redis-server') || isOnPath('valkey-server'),
};

const TEST_NEEDS = [
  {
    id: 'twemproxy',
    name: 'twemproxy (nutcracker)',
    // Debian puts it in a directory that only root has on PATH.
    isPresent: () => isOnPath('nutcracker') || existsSync('/usr/sbin/nutcracker'),
  },
  {
    id: 'redisPy',
    name: 'redis-py',
    // A system package serves the system's Python, which may not be the first on PATH.
    isPresent: () =>
      ['python3', '/usr/bin/python3'].some((python) => succeeds(python, '-c', 'import redis')),
  },
  {
    id: 'chromium',
    name: 'Chromium',
    isPresent: () => isOnPath('chromium') || isOnPath('chromium-browser'),
  },
  { id: 'promtool', name: 'promtool', isPresent: () => isOnPath('promtool') },
];

function main() {
  process.chdir(fileURLToPath(new URL('..', import.meta.url)));
  if (parseInt(process.versions.node) < MINIMUM_NODE) {
    fail(`Keelway needs Node ${MINIMUM_NODE} or later, and this is ${process.version}`);
  }

  const obstacle = obtain(REDIS);
  if (obstacle) fail(obstacle);
  const isWanted = ({ id }) =>
    process.argv.includes('--tests') || (process.argv.includes('--bench') && id === 'twemproxy');
  for (const need of TEST_NEEDS.filter(isWanted)) {
    const obstacle = obtain(need);
    if (obstacle)
      say(`${obstacle}\nGoing on without it: the tests that need it skip, except in CI.`);
  }

  if (areDependenciesStale() && !run('npm ci --include=dev --no-audit --no-fund')) {
    fail('could not install the npm dependencies');
  }
  if (isBuildStale() && !run('npm run --silent build')) fail('the build failed');
}

/** Compares the lockfile with npm's record of what it installed. */
function areDependenciesStale() {
  const record = 'node_modules/.package-lock.json';
  if (!existsSync(record)) return true;
  const installed = packagesIn(record);
  return Object.entries(packagesIn('package-lock.json')).some(([path, wanted]) => {
    if (path === '') return false;
    if (!installed[path]) return !wanted.optional;
    return installed[path].version !== wanted.version || !existsSync(path);
  });
}

function packagesIn(lockfile) {
  return JSON.parse(readFileSync(lockfile, 'utf8')).packages;
}

function isBuildStale() {
  const built = modified('dist/bundle/main.js');
  const sources = readdirSync('src', { recursive: true }).map((file) => join('src', file));
  return [...sources, 'tsconfig.json', 'package-lock.json', 'bin/bundle.js'].some(
    (file) => built < modified(file),
  );
}

function modified(path) {
  return statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? -Infinity;
}

let isIndexFresh = false;

/** Installs a missing system package. Returns what stands in the way, if anything does. */
function obtain(need) {
  if (need.isPresent()) return undefined;
  const missing = `${need.name} is missing`;
  const manager = MANAGERS.find(({ install }) => isOnPath(install.split(' ')[0]));
  const names = manager?.packages[need.id];
  if (!names)
    return `${missing}, and no package of it is known for this system. Please install it.`;

  const sudo = manager.unprivileged || process.getuid?.() === 0 ? '' : 'sudo ';
  const line = [manager.refresh, `${manager.install} ${names[0]}`]
    .filter(Boolean)
    .map((command) => sudo + command)
    .join(' && ');
  if (sudo && !succeeds('sudo', '-n', 'true')) {
    return `${missing}, and installing it takes root. Run this, then try again:\n\n  ${line}\n`;
  }

  say(`${missing}: installing it from the system's packages, which may also start its service`);
  const prefix = sudo && 'sudo -n ';
  // The old package lists may still work, so a failed refresh is ignored.
  if (manager.refresh && !isIndexFresh) isIndexFresh = run(prefix + manager.refresh);
  for (const name of names) {
    // A service that was already installed belongs to the user, and is left running.
    const isUnwanted = manager.unwantedServices?.includes(name) && !hasService(name);
    if (!run(`${prefix}${manager.install} ${name}`)) continue;
    if (isUnwanted) turnOff(name, prefix);
    return need.isPresent() ? undefined : `${missing} although ${name} is installed: check PATH.`;
  }
  return `${missing}, and could not be installed. The line that failed:\n\n  ${line}\n`;
}

function hasService(name) {
  return existsSync(`/etc/init.d/${name}`) || succeeds('systemctl', 'cat', `${name}.service`);
}

/**
 * Debian starts a service when it is installed, and at every boot. These commands turn it off, with
 * or without systemd.
 */
function turnOff(service, prefix) {
  const steps = [`invoke-rc.d ${service} stop`, `update-rc.d ${service} disable`];
  if (steps.map((step) => run(prefix + step)).includes(false)) {
    say(`could not turn off the ${service} service, which the tests do not need`);
  }
}

function isOnPath(command) {
  const directories = (process.env.PATH ?? '').split(delimiter);
  return directories.some((directory) => existsSync(join(directory, command)));
}

function succeeds(command, ...args) {
  return spawnSync(command, args, { stdio: 'ignore' }).status === 0;
}

/** Shows a command and runs it. Its output goes to stderr, leaving stdout to what follows. */
function run(line) {
  say(line);
  const [command, ...args] = line.split(' ');
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', 2, 2], env });
  if (error) say(error.message);
  return status === 0;
}

function say(message) {
  console.error(`setup: ${message}`);
}

function fail(message) {
  say(message);
  process.exit(1);
}

main();
