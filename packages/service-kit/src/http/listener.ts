import { once } from 'node:events';
import { createServer, type RequestListener, type ServerResponse } from 'node:http';
import { messageOf } from '../log.ts';
import { urlHost } from './access.ts';
import { PROBLEM_TYPE, Problem } from './problem.ts';

const MOST_CONNECTIONS = 4096;

/** An upload may take any time, but its headers may not. */
const TIMEOUTS = { requestTimeout: 0, headersTimeout: 60_000, keepAliveTimeout: 72_000 };

const STALL_SECONDS = 30;

function stallMs(env: NodeJS.ProcessEnv): number {
  const seconds = Number(env.UNDERPASS_STALL_SECONDS || STALL_SECONDS);
  if (seconds > 0 && seconds <= 86_400) return seconds * 1000;
  throw new Error('UNDERPASS_STALL_SECONDS must be a number of seconds, up to 86400');
}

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
  /** The connections that were turned away or cut off, by why. */
  readonly closed = { stalled: 0, 'too-many': 0, 'accept-failed': 0 };
  readonly server = createServer(TIMEOUTS, (request, response) => {
    this.#watchForStall(response);
    this.handler(request, response);
  });
  readonly #stallMs = stallMs(process.env);

  /** Gives a URL that reaches it from this machine. */
  async bind(host: string, port: number): Promise<string> {
    if (!this.server.listening) {
      this.server.maxConnections = MOST_CONNECTIONS;
      await once(this.server.listen(port, host), 'listening').catch((cause: NodeJS.ErrnoException) => {
        const reason = LISTEN_ERRORS[cause.code ?? ''] ?? messageOf(cause);
        throw new Error(`cannot listen on ${urlHost(host)}:${port}: ${reason}`, { cause });
      });
      this.server.on('drop', () => this.closed['too-many']++);
      // Such as having no file descriptor left. Unheard, it would end the process.
      this.server.on('error', () => this.closed['accept-failed']++);
    }
    const bound = this.server.address();
    return `http://${urlHost(WILDCARDS[host] ?? host)}:${typeof bound === 'object' ? bound?.port : port}`;
  }

  close(): void {
    this.server.close();
    this.server.closeAllConnections();
  }

  /** An answer that is never read would hold its memory and files for good. One that is only quiet stays. */
  #watchForStall(response: ServerResponse): void {
    response.setTimeout(this.#stallMs, () => {
      if (!response.socket?.writableLength) return;
      this.closed.stalled++;
      response.socket.resetAndDestroy();
    });
  }
}
