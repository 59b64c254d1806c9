// The HTTP server on the `admin` address serves health probes, metrics and the live page. No
// request can change the proxy.

import { readFile } from 'node:fs/promises';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../log.js';
import { bindServer, type BindOptions, type Endpoint } from '../server/bind.js';
import type { AdminSources } from './admin-sources.js';
import { collectMetrics } from './metrics.js';
import { pageRefusalOf } from './page-access.js';
import { HTML } from './page/html.js';
import { STYLE } from './page/style.js';
import { ProcessUsageReader } from './process-usage.js';
import { formatFamily } from './prometheus-format.js';
import { snapshotOf } from './snapshot.js';
import { TrafficHistory } from './traffic-history.js';

export interface Admin {
  /** The address that the server listens on. If port 0 was configured, this has the real port. */
  readonly address: Endpoint;
  close(): void;
}

type Answer = readonly [status: number, type: string, body: string];

const TEXT = 'text/plain; charset=utf-8';
const SCRIPT = /^\/page\/([a-z-]+\.js)$/;
const SCRIPTS = new URL('../../dist/admin/page/', import.meta.url);
const MAX_CONNECTIONS = 256;
const TIMEOUT_MS = 10_000;
const NOT_FOUND: Answer = [404, TEXT, 'Not found. Try /, /metrics, /healthz or /readyz.\n'];

const HEADERS = {
  'cache-control': 'no-store',
  'x-content-type-options': 'nosniff',
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; frame-ancestors 'none'",
};

class Routes {
  private readonly trafficHistory: TrafficHistory;
  private readonly usageReader = new ProcessUsageReader();

  constructor(private readonly sources: AdminSources) {
    this.trafficHistory = new TrafficHistory(sources);
  }

  close(): void {
    this.trafficHistory.close();
    this.usageReader.close();
  }

  async answer(request: IncomingMessage): Promise<Answer> {
    if (request.method !== 'GET' && request.method !== 'HEAD')
      return [405, TEXT, 'This address only reads.\n'];
    const [path = ''] = request.url!.split('?', 1);
    const answer = await this.answerWithoutPassword(path);
    if (answer !== null) return answer;
    if (!['/', '/snapshot.json', '/page/style.css'].includes(path) && !SCRIPT.test(path))
      return NOT_FOUND;
    const refusal = pageRefusalOf(request, this.sources);
    if (refusal === null) return this.pageAnswer(path);
    if (refusal.delayMs) await sleep(refusal.delayMs, undefined, { ref: false });
    return [refusal.status, TEXT, `${refusal.text}\n`];
  }

  /**
   * Answers the paths that need no password, and returns null for any other. These paths show no
   * whole key and no value, and health probes and scrapers send no credentials.
   */
  private async answerWithoutPassword(path: string): Promise<Answer | null> {
    const { sources, trafficHistory } = this;
    if (path === '/healthz') return [200, TEXT, 'ok\n'];
    if (path === '/readyz') {
      const notReadyReason = sources.notReadyReason();
      return notReadyReason === null
        ? [200, TEXT, 'ready\n']
        : [503, TEXT, `not ready: ${notReadyReason}\n`];
    }
    if (path !== '/metrics') return null;
    const usage = await this.usageReader.read();
    const families = collectMetrics(sources, trafficHistory.loopDelay, usage);
    return [200, 'text/plain; version=0.0.4; charset=utf-8', families.map(formatFamily).join('')];
  }

  private async pageAnswer(path: string): Promise<Answer> {
    if (path === '/') return [200, 'text/html; charset=utf-8', HTML];
    if (path === '/page/style.css') return [200, 'text/css; charset=utf-8', STYLE];
    if (path === '/snapshot.json') {
      return [
        200,
        'application/json',
        JSON.stringify(snapshotOf(this.sources, this.trafficHistory)),
      ];
    }
    return readFile(new URL(SCRIPT.exec(path)![1]!, SCRIPTS), 'utf8').then(
      (script): Answer => [200, 'text/javascript; charset=utf-8', script],
      () => NOT_FOUND,
    );
  }
}

function send(response: ServerResponse, [status, type, body]: Answer): void {
  response.writeHead(status, {
    ...HEADERS,
    ...(status === 401 && { 'www-authenticate': 'Basic realm="Keelway", charset="UTF-8"' }),
    ...(status === 405 && { allow: 'GET, HEAD' }),
    'content-type': type,
    'content-length': Buffer.byteLength(body),
  });
  response.end(body);
}

export async function startAdmin(
  endpoint: Endpoint,
  binding: BindOptions,
  sources: AdminSources,
  log: Logger,
): Promise<Admin> {
  const routes = new Routes(sources);
  const server = createServer(
    { requestTimeout: TIMEOUT_MS, headersTimeout: TIMEOUT_MS },
    (request, response) => {
      void routes
        .answer(request)
        .catch((err: unknown): Answer => {
          log.error({ err }, 'internal error');
          return [500, TEXT, 'Internal error; see the log.\n'];
        })
        .then((answer) => send(response, answer));
    },
  );
  server.maxConnections = MAX_CONNECTIONS;
  server.timeout = TIMEOUT_MS;
  const close = (): void => {
    routes.close();
    server.close();
    server.closeAllConnections();
  };
  try {
    const address = await bindServer(server, endpoint, binding, '--admin');
    server.on('error', ({ message }) =>
      log.warn({ cause: message }, 'cannot accept on the admin address'),
    );
    return { address, close };
  } catch (error) {
    close();
    throw error;
  }
}
