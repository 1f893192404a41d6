// HTTP requests to a console. They use node:http, because `fetch` gives up on a response that is silent for
// five minutes, and cannot stream in both directions at once.

import { once } from 'node:events';
import type { ClientRequest, IncomingMessage, OutgoingHttpHeaders, RequestOptions } from 'node:http';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

const CHECK_INTERVAL_MS = 1000;
const CHECK_TIMEOUT_MS = 3000;
const MISSES_UNTIL_FROZEN = 2;

/** A request that the console refused or did not answer. */
export class LabError extends Error {
  override readonly name = 'LabError';
  /** The HTTP status of a refusal. It is undefined if the console gave no answer. */
  readonly status: number | undefined;

  constructor(message: string, options: ErrorOptions & { readonly status?: number | undefined } = {}) {
    super(message, options);
    this.status = options.status;
  }
}

export interface StreamOptions {
  /** The body's content type. Text is sent as JSON unless this says otherwise. */
  readonly type?: string;
  /** Once the response has begun, wait for a frozen console instead of giving up on it. */
  readonly outlastsPauses?: boolean;
}

/** Makes `?a=1&b=2` from the values that are defined. */
export function queryOf(values: Readonly<Record<string, string | number | undefined>>): string {
  const given = Object.entries(values).filter(([, value]) => value !== undefined);
  return `?${new URLSearchParams(given.map(([name, value]): [string, string] => [name, String(value)]))}`;
}

function parseBase(address: string): URL {
  const full = address.includes('://') ? address : `http://${address}`;
  const url = URL.canParse(full) ? new URL(full) : undefined;
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  throw new LabError("the console's address (--url) must look like http://HOST:PORT");
}

export class Connection {
  readonly #base: URL;
  readonly #token: string | undefined;

  constructor(address: string, token = process.env.UNDERPASS_TOKEN) {
    this.#base = parseBase(address);
    this.#token = token?.trim();
  }

  urlOf(path: string): URL {
    return new URL(this.#base.pathname.replace(/\/$/, '') + path, this.#base);
  }

  /** Returns the response as a stream. A refusal is thrown as a LabError, in the console's own words. */
  async open(
    method: string,
    path: string,
    body?: Readable | string,
    { type = typeof body === 'string' ? 'application/json' : undefined, outlastsPauses }: StreamOptions = {},
  ): Promise<IncomingMessage> {
    const headers: OutgoingHttpHeaders = {
      ...(this.#token && { authorization: `Bearer ${this.#token}` }),
      ...(type && { 'content-type': type }),
    };
    const request = await this.#request(path, { method, headers });
    if (typeof body === 'object') {
      body.on('error', (error) => request.destroy(error));
      body.pipe(request).flushHeaders();
    } else request.end(body);

    let response: IncomingMessage | undefined;
    const watching = new AbortController();
    request.once('close', () => watching.abort());
    this.#untilFrozen(watching.signal).then(
      (error) => (response ?? request).destroy(error),
      () => {},
    );
    [response] = await once(request, 'response').catch((cause) => {
      throw typeof body === 'object' && body.errored ? body.errored : this.#unreachable(cause);
    });
    if (response === undefined || (response.statusCode ?? 0) >= 300) throw await this.#refusal(response);
    if (outlastsPauses) watching.abort();
    return response;
  }

  async json<Answer>(method: string, path: string, body?: Readable | string): Promise<Answer> {
    const answer = await text(await this.open(method, path, body));
    try {
      return JSON.parse(answer);
    } catch (cause) {
      throw new LabError(`${this.#base.origin} did not answer with JSON; is it an Underpass console?`, {
        cause,
      });
    }
  }

  async #request(path: string, options: RequestOptions): Promise<ClientRequest> {
    const { request } = await (this.#base.protocol === 'https:' ? import('node:https') : import('node:http'));
    return request(this.urlOf(path), { ...options, agent: false }).on('error', () => {});
  }

  /**
   * A request may rightly take an hour, as a trace or a replay can, so no fixed deadline fits. While one is
   * open, the console must instead keep answering its health check. This rejects if `signal` aborts first.
   */
  async #untilFrozen(signal: AbortSignal): Promise<LabError> {
    for (let misses = 0; misses < MISSES_UNTIL_FROZEN; ) {
      await sleep(CHECK_INTERVAL_MS, undefined, { signal, ref: false });
      const check = await this.#request('/healthz', { signal, timeout: CHECK_TIMEOUT_MS });
      const isSilent = await new Promise((resolve) => {
        check.end().on('timeout', () => resolve(true));
        for (const event of ['response', 'close']) check.on(event, () => resolve(false));
      });
      check.destroy();
      misses = isSilent ? misses + 1 : 0;
    }
    const seconds = (MISSES_UNTIL_FROZEN * (CHECK_INTERVAL_MS + CHECK_TIMEOUT_MS)) / 1000;
    return new LabError(
      `${this.#base.origin} has not answered for ${seconds} s; its process may be stopped or overloaded`,
    );
  }

  #unreachable(cause: NodeJS.ErrnoException): LabError {
    if (cause instanceof LabError) return cause;
    const message =
      cause.code === 'ECONNREFUSED'
        ? `no console is listening at ${this.#base.origin}; start one with "underpass up", or give --url`
        : `cannot reach the console at ${this.#base.origin}: ${cause.message || cause.code}`;
    return new LabError(message, { cause });
  }

  async #refusal(response: IncomingMessage | undefined): Promise<LabError> {
    const status = response?.statusCode;
    if (!response?.headers['content-type']?.includes('problem+json')) {
      response?.destroy();
      return new LabError(`${this.#base.origin} answered ${status}; is it an Underpass console?`, { status });
    }
    const { detail } = JSON.parse(await text(response));
    return new LabError(`${detail}${status === 401 ? '; set UNDERPASS_TOKEN' : ''}`, { status });
  }
}
