import { once } from 'node:events';
import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describeError } from '../exit.ts';

/** `?a=1&b=2`, of the values that are given. */
export function queryOf(values: Readonly<Record<string, string | number | undefined>>): string {
  const given = Object.entries(values).filter(([, value]) => value !== undefined);
  return `?${new URLSearchParams(given.map(([name, value]): [string, string] => [name, String(value)]))}`;
}

function parseBase(address: string): URL {
  const full = address.includes('://') ? address : `http://${address}`;
  const url = URL.canParse(full) ? new URL(full) : undefined;
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  throw new Error('--url must look like http://HOST:PORT');
}

/** It uses node:http, as `fetch` gives up on a response that is silent for five minutes. */
export class ConsoleClient {
  readonly #base: URL;

  constructor(address: string) {
    this.#base = parseBase(address);
  }

  urlOf(path: string): URL {
    return new URL(this.#base.pathname.replace(/\/$/, '') + path, this.#base);
  }

  /** The response as a stream. A refusal is thrown, with its problem document's detail. */
  async open(
    method: string,
    path: string,
    body?: Readable | string,
    type = typeof body === 'string' ? 'application/json' : undefined,
  ): Promise<IncomingMessage> {
    const { request } = await (this.#base.protocol === 'https:' ? import('node:https') : import('node:http'));
    const token = process.env.UNDERPASS_TOKEN?.trim();
    const headers: OutgoingHttpHeaders = {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(type && { 'content-type': type }),
    };
    const outgoing = request(this.urlOf(path), { method, headers, agent: false }).on('error', () => {});
    if (typeof body === 'object')
      body
        .on('error', (error) => outgoing.destroy(error))
        .pipe(outgoing)
        .flushHeaders();
    else outgoing.end(body);

    const [response]: IncomingMessage[] = await once(outgoing, 'response').catch((cause) => {
      throw typeof body === 'object' && body.errored ? body.errored : this.#unreachable(cause);
    });
    if (response !== undefined && (response.statusCode ?? 0) < 300) return response;
    throw await this.#refusal(response);
  }

  async json<Answer>(method: string, path: string, body?: Readable | string): Promise<Answer> {
    const answer = await text(await this.open(method, path, body));
    try {
      return JSON.parse(answer);
    } catch (cause) {
      throw new Error(`${this.#base.origin} did not answer with JSON; is it an Underpass console?`, {
        cause,
      });
    }
  }

  #unreachable(cause: NodeJS.ErrnoException): Error {
    const message =
      cause.code === 'ECONNREFUSED'
        ? `no console is listening at ${this.#base.origin}; start one with "underpass up", or give --url`
        : `cannot reach the console at ${this.#base.origin}: ${describeError(cause)}`;
    return new Error(message, { cause });
  }

  async #refusal(response: IncomingMessage | undefined): Promise<Error> {
    if (!response?.headers['content-type']?.includes('problem+json')) {
      return new Error(`${this.#base.origin} answered ${response?.statusCode}; is it an Underpass console?`);
    }
    const { detail } = JSON.parse(await text(response));
    const advice = response.statusCode === 401 ? '; set UNDERPASS_TOKEN' : '';
    return new Error(`${detail}${advice}`);
  }
}
