import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { messageOf } from '../log.ts';
import { urlHost } from './access.ts';
import { PROBLEM_TYPE, Problem } from './problem.ts';

const MOST_CONNECTIONS = 4096;

/** An upload may take any time, but its headers may not. */
const TIMEOUTS = { requestTimeout: 0, headersTimeout: 60_000, keepAliveTimeout: 72_000 };

const LISTEN_ERRORS: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is already in use; choose another with --port',
  EACCES: 'permission denied; choose a port above 1023 with --port',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'no such host',
};

const WILDCARDS: Readonly<Record<string, string>> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

const answerWhileStarting: RequestListener = (request, response) => {
  if (request.url === '/healthz') {
    response.writeHead(200, { 'content-type': 'application/json' }).end('{"status":"alive"}');
    return;
  }
  const problem = new Problem(503, 'still starting', { reasons: ['still starting'] });
  response.writeHead(problem.status, { 'content-type': PROBLEM_TYPE }).end(JSON.stringify(problem));
};

/**
 * The HTTP server under Fastify. It can hold its port and answer probes before the routes exist, so a busy
 * port is reported at once and a service that waits for its broker says so.
 */
export class HttpListener {
  handler: RequestListener = answerWhileStarting;
  readonly server = createServer(TIMEOUTS, (request, response) => this.handler(request, response));

  /** Gives a URL that reaches it from this machine. */
  async bind(host: string, port: number): Promise<string> {
    if (!this.server.listening) {
      this.server.maxConnections = MOST_CONNECTIONS;
      await once(this.server.listen(port, host), 'listening').catch((cause: NodeJS.ErrnoException) => {
        const reason = LISTEN_ERRORS[cause.code ?? ''] ?? messageOf(cause);
        throw new Error(`cannot listen on ${urlHost(host)}:${port}: ${reason}`, { cause });
      });
    }
    const bound = this.server.address();
    return `http://${urlHost(WILDCARDS[host] ?? host)}:${typeof bound === 'object' ? bound?.port : port}`;
  }

  close(): void {
    this.server.close();
    this.server.closeAllConnections();
  }
}
