import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import { Problem } from './problem.ts';

export interface AccessPolicy {
  /** When set, every route but the health probes needs it. */
  readonly token: string | undefined;
  readonly loopbackOnly: boolean;
  /** Further names that Host and Origin may hold. */
  readonly allowedHosts: readonly string[];
}

/** A browser cannot be made to send a bearer token, but it does prompt for Basic credentials. */
export const CHALLENGES = ['Bearer realm="underpass"', 'Basic realm="underpass: the token is the password"'];

function parseUrl(text: string): URL | undefined {
  return URL.canParse(text) ? new URL(text) : undefined;
}

/** `name` is as the URL parser leaves it: lower case, canonical, and IPv6 in brackets. */
function isLoopbackName(name: string): boolean {
  return name === 'localhost' || name === '[::1]' || (isIP(name) === 4 && name.startsWith('127.'));
}

export function urlHost(address: string): string {
  return isIP(address) === 6 ? `[${address}]` : address;
}

/** The policy for a listener on `address`. Throws if that would be open to other machines by accident. */
export function accessPolicy(address: string, env: NodeJS.ProcessEnv = process.env): AccessPolicy {
  const name = parseUrl(`http://${urlHost(address)}`)?.hostname ?? '';
  const loopbackOnly = isLoopbackName(name);
  const token = env.UNDERPASS_TOKEN?.trim() || undefined;
  if (!loopbackOnly && token === undefined && env.UNDERPASS_AUTH !== 'off') {
    throw new Error(
      `"${address}" is not a loopback address: set UNDERPASS_TOKEN to require a bearer token, or UNDERPASS_AUTH=off to let anyone in`,
    );
  }
  const listed = (env.UNDERPASS_ALLOWED_HOSTS ?? '').split(',');
  const allowedHosts = [...listed, ...(loopbackOnly ? [] : [name, hostname()])];
  return {
    token,
    loopbackOnly,
    allowedHosts: allowedHosts.map((host) => host.trim().toLowerCase()).filter(Boolean),
  };
}

/** DNS rebinding needs a name, so a listener that is meant to be reached from afar accepts any address. */
function isOurName(policy: AccessPolicy, name: string): boolean {
  if (isLoopbackName(name) || policy.allowedHosts.includes(name)) return true;
  return !policy.loopbackOnly && (name.startsWith('[') || isIP(name) !== 0);
}

/** Keeps a web page from elsewhere from driving the API through its visitor's browser. */
export function refuseForeignRequest(
  policy: AccessPolicy,
  headers: IncomingHttpHeaders,
): Problem | undefined {
  const host = parseUrl(`http://${headers.host ?? 'localhost'}`);
  if (host === undefined || host.username !== '' || !isOurName(policy, host.hostname)) {
    const detail = 'the Host header does not name this server; list other names in UNDERPASS_ALLOWED_HOSTS';
    return new Problem(403, detail, { field: 'Host' });
  }
  // Browsers send no Origin when a page embeds a URL as an image or a script.
  const embedded = headers['sec-fetch-site'] === 'cross-site' && headers['sec-fetch-dest'] !== 'document';
  const foreign = headers.origin !== undefined && parseUrl(headers.origin)?.host !== host.host;
  if (!embedded && !foreign) return undefined;
  return new Problem(403, 'the request comes from a page of another Origin', { field: 'Origin' });
}

function presentedToken(authorization = ''): string {
  const [, scheme = '', value = ''] = /^(\w+) +(.*)$/.exec(authorization) ?? [];
  if (scheme.toLowerCase() === 'bearer') return value;
  if (scheme.toLowerCase() !== 'basic') return '';
  const credentials = Buffer.from(value, 'base64').toString();
  return credentials.slice(credentials.indexOf(':') + 1);
}

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

export function refuseWithoutToken(
  { token }: AccessPolicy,
  headers: IncomingHttpHeaders,
): Problem | undefined {
  if (token === undefined) return undefined;
  if (timingSafeEqual(digest(presentedToken(headers.authorization)), digest(token))) return undefined;
  const detail = 'this server needs its token, as "Authorization: Bearer TOKEN"';
  return new Problem(401, detail, { field: 'Authorization' });
}
