import type { RequestListener } from 'node:http';
import Fastify, { type FastifyInstance } from 'fastify';
import { Registry } from 'prom-client';
import { createLog, droppedLogLines, type Log, messageOf } from '../log.ts';
import { Metrics } from '../metrics.ts';
import {
  type AccessPolicy,
  accessPolicy,
  CHALLENGES,
  refuseForeignRequest,
  refuseWithoutToken,
} from './access.ts';
import { HttpListener } from './listener.ts';
import { Problem, sendProblem, toProblem } from './problem.ts';

export interface ShellOptions {
  /** The `service` of its logs and metrics. */
  readonly service: string;
  /** Tells processes of one service apart in metrics. */
  readonly replica?: string;
  readonly host: string;
  readonly port: number;
}

/** Gives the reason why the service cannot do its job now, or undefined if it can. */
export type ReadinessCheck = () => string | undefined;

/** What /readyz and /metrics report on: the process itself, or for a console the whole testbed. */
export interface Subject {
  reasonsNotReady(): string[] | Promise<string[]>;
  metricsText(): Promise<string>;
}

const PROBES = new Set(['/healthz', '/readyz']);
/** Room for a percent-encoded site name. */
const LONGEST_PATH_PARAMETER = 1024;

const operation = (summary: string): object => ({ schema: { summary, tags: ['operations'] } });

/** Schemas here are zod's. Given no other, Fastify loads its JSON Schema compilers: an eighth of a start-up. */
function noCompiler(): never {
  throw new Error('a route with a schema needs setValidatorCompiler and setSerializerCompiler');
}

/** What every service has: HTTP with access checks and problem documents, probes, metrics, a log, a shutdown. */
export class Shell implements Subject {
  readonly app: FastifyInstance;
  readonly log: Log;
  readonly metrics: Metrics;
  readonly #options: ShellOptions;
  readonly #listener = new HttpListener();
  readonly #checks: ReadinessCheck[] = [];
  readonly #cleanUps: (() => unknown)[] = [];
  #route: RequestListener = this.#listener.handler;
  #closing: Promise<void> | undefined;

  constructor(options: ShellOptions) {
    const { service, replica = '1' } = options;
    this.#options = options;
    this.log = createLog(service);
    this.metrics = new Metrics({ service, replica });
    this.app = Fastify({
      schemaController: { compilersFactory: { buildValidator: noCompiler, buildSerializer: noCompiler } },
      routerOptions: { maxParamLength: LONGEST_PATH_PARAMETER },
      frameworkErrors: (error, _request, reply) => void sendProblem(reply, new Problem(400, error.message)),
      serverFactory: (route) => {
        this.#route = route;
        return this.#listener.server;
      },
    });
    this.#guardAccess(accessPolicy(options.host));
    this.#answerErrorsWithProblems();
    this.metrics.gauge({ name: 'underpass_ready', help: '1 if the process is ready, else 0' }, () =>
      Number(this.reasonsNotReady().length === 0),
    );
    this.metrics.counter(
      { name: 'underpass_log_dropped_lines_total', help: 'Log lines that could not be written' },
      droppedLogLines,
    );
    this.metrics.counter(
      {
        name: 'underpass_http_closed_connections_total',
        help: 'HTTP connections that were turned away or cut off',
        labels: ['reason'],
      },
      () => Object.entries(this.#listener.closed).map(([reason, count]) => [{ reason }, count]),
    );
  }

  addReadinessCheck(check: ReadinessCheck): void {
    this.#checks.push(check);
  }

  /** Clean-ups run last first, each awaited. */
  onClose(cleanUp: () => unknown): void {
    this.#cleanUps.push(cleanUp);
  }

  reasonsNotReady(): string[] {
    return this.#closing ? ['shutting down'] : this.#checks.flatMap((check) => check() ?? []);
  }

  metricsText(): Promise<string> {
    return this.metrics.registry.metrics();
  }

  /** Takes the port ahead of `listen`, and gives the URL. Until then /healthz is 200 and all else 503. */
  bind(): Promise<string> {
    return this.#listener.bind(this.#options.host, this.#options.port);
  }

  /** Call it once every route is added. Gives the URL. */
  async listen(subject: Subject = this): Promise<string> {
    this.#addOperationRoutes(subject);
    await this.app.ready();
    this.#listener.handler = this.#route;
    return this.bind();
  }

  close(): Promise<void> {
    this.#closing ??= this.#cleanUp();
    return this.#closing;
  }

  async #cleanUp(): Promise<void> {
    for (const cleanUp of [
      () => this.#listener.close(),
      () => this.app.close(),
      ...this.#cleanUps.toReversed(),
    ]) {
      try {
        await cleanUp();
      } catch (error) {
        this.log.warn(`while shutting down: ${messageOf(error)}`);
      }
    }
  }

  #guardAccess(policy: AccessPolicy): void {
    this.app.addHook('onRequest', (request, reply, done) => {
      reply.header('x-content-type-options', 'nosniff');
      const isProbe = PROBES.has(request.routeOptions.url ?? '');
      const refusal =
        refuseForeignRequest(policy, request.headers) ??
        (isProbe ? undefined : refuseWithoutToken(policy, request.headers));
      if (refusal === undefined) return done();
      if (refusal.status === 401) reply.header('www-authenticate', CHALLENGES);
      sendProblem(reply, refusal);
    });
  }

  #answerErrorsWithProblems(): void {
    this.app.setErrorHandler((error, request, reply) => {
      const problem = toProblem(error);
      if (problem === undefined)
        this.log.error({ err: error }, `${request.method} ${request.routeOptions.url} failed`);
      return sendProblem(reply, problem ?? new Problem(500, 'an internal error; the log has the details'));
    });
    this.app.setNotFoundHandler((request, reply) =>
      sendProblem(
        reply,
        new Problem(404, `there is no route ${request.method} ${request.url.split('?', 1)[0]}`),
      ),
    );
  }

  /** They come last, so that a plugin that documents routes sees them too. */
  #addOperationRoutes(subject: Subject): void {
    this.app.get('/healthz', operation('Whether the process is alive'), () => ({ status: 'alive' }));
    this.app.get(
      '/readyz',
      operation('Whether it can do its job; 503 gives the reasons why not'),
      async () => {
        const reasons = await subject.reasonsNotReady();
        if (reasons.length > 0) throw new Problem(503, reasons.join('; '), { reasons });
        return { status: 'ready' };
      },
    );
    this.app.get('/metrics', operation('Metrics in the Prometheus text format'), async (_request, reply) =>
      reply.type(Registry.PROMETHEUS_CONTENT_TYPE).send(await subject.metricsText()),
    );
  }
}
