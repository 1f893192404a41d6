import { type Fault, faultsOf, inPlainWords, type Problem } from './faults.ts';

export type Query = Readonly<Record<string, string | number | undefined>>;

const NO_CONTENT = 204;
const NOT_FOUND = 404;
/** A console that is starting or busy, or a proxy that cannot reach it. */
const PASSING_STATUSES = [429, 502, 503, 504];

/** The console gave no answer at all. */
export class Unreachable extends Error {}

/** The console answered with an error. */
export class Refused extends Error {
  readonly status: number;
  readonly faults: readonly Fault[];

  constructor(problem: Problem) {
    const faults = faultsOf(problem);
    super(faults.map(({ message }) => inPlainWords(message)).join(' '));
    this.status = problem.status;
    this.faults = faults;
  }
}

/** Whether asking again later may succeed. */
export const isPassing = (error: Error): boolean =>
  error instanceof Unreachable || (error instanceof Refused && PASSING_STATUSES.includes(error.status));

export const isGone = (error: Error | undefined): boolean =>
  error instanceof Refused && error.status === NOT_FOUND;

/** "?a=1&b=2" without the undefined values, or nothing. */
export function queryString(query: Query): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  return given.length === 0
    ? ''
    : `?${new URLSearchParams(given.map(([key, value]) => [key, String(value)]))}`;
}

/** Escapes each segment, as site names are users' text. Relative, so that a proxy may add a prefix. */
export function apiPath(...segments: readonly string[]): string {
  return `v1/${segments.map(encodeURIComponent).join('/')}`;
}

function unreachable(cause: unknown): never {
  throw new Unreachable('The console does not answer.', { cause });
}

async function call<Answer>(path: string, init: RequestInit): Promise<Answer> {
  // `fetch` refuses a relative path on a page that was opened with credentials in its address.
  const url = new URL(path, location.origin + location.pathname);
  const response = await fetch(url, { cache: 'no-store', ...init }).catch(unreachable);
  const { ok, status } = response;
  if (ok) return status === NO_CONTENT ? (undefined as Answer) : response.json().catch(unreachable);
  const problem = await response.json().catch(() => ({}));
  throw new Refused({ detail: `The console answered with status ${status}.`, ...problem, status });
}

function withJson(method: string, body: object, headers = {}): RequestInit {
  return { method, headers: { 'content-type': 'application/json', ...headers }, body: JSON.stringify(body) };
}

export const api = {
  get: <Answer>(path: string, signal?: AbortSignal): Promise<Answer> => call(path, { signal }),
  post: <Answer>(path: string, body: object = {}): Promise<Answer> => call(path, withJson('POST', body)),
  /** It is refused if something is at `path` already. */
  create: <Answer>(path: string, body: object): Promise<Answer> =>
    call(path, withJson('PUT', body, { 'if-none-match': '*' })),
  patch: <Answer>(path: string, body: object): Promise<Answer> => call(path, withJson('PATCH', body)),
  delete: <Answer>(path: string): Promise<Answer> => call(path, { method: 'DELETE' }),
  upload: <Answer>(path: string, body: Blob): Promise<Answer> => call(path, { method: 'POST', body }),
};

export function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}
