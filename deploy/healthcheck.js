// The image's health check: exits with 0 when the proxy at KEELWAY_ADMIN is ready.

import { get } from 'node:http';

const DEFAULT_PORT = 9380;
const TIMEOUT_MS = 4000;
const LOOPBACK_OF = { '0.0.0.0': '127.0.0.1', '[::]': '[::1]' };

/** Reads the forms that `admin` takes, without the cost of loading the proxy's settings. */
function targetOf(admin) {
  if (admin.includes('/') || admin.endsWith('.sock')) return { socketPath: admin };
  if (/^\d+$/.test(admin)) return { host: '127.0.0.1', port: admin };
  const [, host, port = DEFAULT_PORT] = /^(.*?)(?::(\d+))?$/.exec(admin);
  return { host: (LOOPBACK_OF[host] ?? host).replace(/^\[|\]$/g, ''), port };
}

function fail(reason) {
  console.error(reason);
  process.exit(1);
}

const admin = process.env.KEELWAY_ADMIN;
if (!admin) fail('the health check needs KEELWAY_ADMIN; set it, or turn the check off');

const signal = AbortSignal.timeout(TIMEOUT_MS);
get({ ...targetOf(admin), path: '/readyz', agent: false, signal }, (response) => {
  process.exitCode = response.statusCode === 200 ? 0 : 1;
  response.pipe(process.stdout);
}).on('error', ({ message }) => fail(`no answer from ${admin}: ${message}`));
