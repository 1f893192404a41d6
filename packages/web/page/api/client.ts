import type { ProblemDocument } from './types.ts';

export type Query = Readonly<Record<string, string | number | undefined>>;

const NO_CONTENT = 204;

/** The console gave no answer at all. */
export class Unreachable extends Error {}

/** The console said no, and would say so again. */
export class Refused extends Error {}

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

async function refusalOf(response: Response): Promise<Error> {
  const problem: Partial<ProblemDocument> = await response.json().catch(() => ({}));
  const message = problem.detail ?? `The console answered with status ${response.status}.`;
  return response.status < 500 ? new Refused(message) : new Error(message);
}

async function call<Answer>(path: string, init: RequestInit): Promise<Answer> {
  // `fetch` refuses a relative path on a page that was opened with credentials in its address.
  const url = new URL(path, location.origin + location.pathname);
  const response = await fetch(url, { cache: 'no-store', ...init }).catch((cause: unknown) => {
    throw new Unreachable('The console does not answer.', { cause });
  });
  if (!response.ok) throw await refusalOf(response);
  return response.status === NO_CONTENT ? (undefined as Answer) : response.json();
}

function withJson(method: string, body: object): RequestInit {
  return { method, headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
}

export const api = {
  get: <Answer>(path: string, signal?: AbortSignal): Promise<Answer> => call(path, { signal }),
  post: <Answer>(path: string, body: object): Promise<Answer> => call(path, withJson('POST', body)),
  put: <Answer>(path: string, body: object): Promise<Answer> => call(path, withJson('PUT', body)),
  patch: <Answer>(path: string, body: object): Promise<Answer> => call(path, withJson('PATCH', body)),
  delete: <Answer>(path: string): Promise<Answer> => call(path, { method: 'DELETE' }),
  upload: <Answer>(path: string, body: Blob): Promise<Answer> => call(path, { method: 'POST', body }),
};

export function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}
