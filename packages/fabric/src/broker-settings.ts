import { readFileSync } from 'node:fs';
import { type ConnectionOptions, credsAuthenticator } from '@nats-io/transport-node';

/** Where the broker is and how to prove who we are. */
export interface BrokerSettings {
  /**
   * `nats://` or `tls://` URLs; an entry may hold several, with commas between.
   * A URL may carry `token@` or `user:password@`, which the fields below override.
   */
  readonly urls: readonly string[];
  readonly token?: string;
  readonly user?: string;
  readonly password?: string;
  readonly credsFile?: string;
  /** Any of these, or a `tls://` URL, makes TLS mandatory. */
  readonly caFile?: string;
  readonly certFile?: string;
  readonly keyFile?: string;
}

/** The settings are wrong, or no broker answered in time. The message never holds a secret. */
export class BrokerError extends Error {
  override readonly name = 'BrokerError';
}

function parseUrl(text: string): URL {
  const full = text.includes('://') ? text : `nats://${text}`;
  const url = URL.canParse(full) ? new URL(full) : undefined;
  if (url === undefined || url.hostname === '' || !['nats:', 'tls:'].includes(url.protocol)) {
    throw new BrokerError('a broker URL must look like nats://HOST:PORT or tls://HOST:PORT');
  }
  return url;
}

function parseUrls(settings: BrokerSettings): URL[] {
  const texts = settings.urls.flatMap((entry) => entry.split(',')).map((text) => text.trim());
  const urls = texts.filter((text) => text !== '').map(parseUrl);
  if (urls.length === 0) throw new BrokerError('no broker URL was given');
  return urls;
}

/** The brokers' hosts and ports, without credentials: safe to log. */
export function describeBrokers(settings: BrokerSettings): string {
  return parseUrls(settings)
    .map((url) => url.host)
    .join(', ');
}

function readSetting(path: string, what: string): Buffer {
  try {
    return readFileSync(path);
  } catch (cause) {
    throw new BrokerError(`cannot read the broker's ${what} file ${path}`, { cause });
  }
}

function credentials(settings: BrokerSettings, urls: readonly URL[]): ConnectionOptions {
  if (settings.credsFile) {
    return { authenticator: credsAuthenticator(readSetting(settings.credsFile, 'credentials')) };
  }
  if (settings.user) return { user: settings.user, pass: settings.password ?? '' };
  if (settings.token) return { token: settings.token };

  const url = urls.find(({ username }) => username !== '');
  if (url === undefined) return {};
  const name = decodeURIComponent(url.username);
  return url.password === '' ? { token: name } : { user: name, pass: decodeURIComponent(url.password) };
}

function transportSecurity(settings: BrokerSettings, urls: readonly URL[]): ConnectionOptions {
  const { caFile, certFile, keyFile } = settings;
  if (!caFile && !certFile && !keyFile && !urls.some((url) => url.protocol === 'tls:')) return {};
  return {
    tls: {
      ...(caFile && { ca: readSetting(caFile, 'CA').toString() }),
      ...(certFile && { cert: readSetting(certFile, 'certificate').toString() }),
      ...(keyFile && { key: readSetting(keyFile, 'key').toString() }),
    },
  };
}

export function connectionOptions(settings: BrokerSettings): ConnectionOptions {
  const urls = parseUrls(settings);
  return {
    servers: urls.map((url) => url.host),
    ...credentials(settings, urls),
    ...transportSecurity(settings, urls),
  };
}
