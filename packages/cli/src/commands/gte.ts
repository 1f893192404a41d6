import { readFileSync } from 'node:fs';
import type { ConnectionOptions } from '@underpass/gte';
import type { Endpoint, Relay } from '@underpass/gte/relay';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { warn } from '../exit.ts';
import { portNumber, wholeNumber } from '../options.ts';

const GTE_PORT = 6080;
const MOST_32_BITS = 0xffffffff;
const LOOPBACK = '127.0.0.1';
/** Port 0 can be bound, but nothing can be sent to it. */
const remotePort = wholeNumber(1, 65_535);

interface SharedOptions {
  readonly cert?: string;
  readonly key?: string;
  readonly ca?: string;
  readonly idle: number;
  readonly stall: number;
  readonly group?: number;
  readonly cookie?: string;
  readonly hmacKey?: string;
  readonly hmacKeyId?: number;
  readonly transformKey?: string;
}

interface ListenOptions extends SharedOptions {
  readonly to: Endpoint;
  readonly maxConnections: number;
}

interface ConnectOptions extends SharedOptions {
  readonly from: Endpoint;
  readonly tls?: boolean;
  readonly serverName?: string;
}

export function register(program: Command): void {
  const gte = program.command('gte').description('carry a UDP port over one TCP connection');
  const listen = gte
    .command('listen')
    .description('accept connections, and forward the UDP in them to one target')
    .argument(
      '[address]',
      'the TCP [HOST:]PORT to listen on (default: 127.0.0.1:6080)',
      endpoint(portNumber, GTE_PORT),
    )
    .requiredOption('--to <address>', 'the UDP [HOST:]PORT to forward to', endpoint(remotePort))
    .option('--cert <file>', 'use TLS, with this PEM certificate')
    .option('--key <file>', "the certificate's private key")
    .option('--ca <file>', 'admit only clients with a certificate that this one has signed')
    .option('--max-connections <count>', 'turn further peers away', wholeNumber(1, 65_535), 1024)
    .action(runListen);
  const connect = gte
    .command('connect')
    .description('send what arrives on a local UDP port to a listener')
    .argument('<address>', "the listener's HOST[:PORT]", endpoint(remotePort, GTE_PORT))
    .requiredOption(
      '--from <address>',
      'the local UDP [HOST:]PORT to take datagrams on',
      endpoint(portNumber),
    )
    .option('--tls', "use TLS, and trust the system's certificate authorities")
    .option('--ca <file>', 'use TLS, and trust only this PEM certificate')
    .option('--server-name <name>', 'use TLS, and expect this name in the certificate rather than HOST')
    .option('--cert <file>', 'use TLS, and show this PEM certificate')
    .option('--key <file>', "the certificate's private key")
    .action(runConnect);
  for (const command of [listen, connect]) {
    command
      .option(
        '--idle <seconds>',
        'close a connection that is silent for so long; 0 never does',
        wholeNumber(0, 86_400, 'seconds'),
        300,
      )
      .option(
        '--stall <seconds>',
        'close one whose peer is stuck in a message or will not read',
        wholeNumber(0, 86_400, 'seconds'),
        30,
      )
      .option('--group <n>', 'send and require this GUE group identifier', wholeNumber(0, MOST_32_BITS))
      .addOption(secret('--cookie <hex>', 'send and require this cookie of 8, 16 or 32 bytes', 'COOKIE'))
      .addOption(
        secret('--hmac-key <text>', 'sign each message and require it; cannot cross a NAT', 'HMAC_KEY'),
      )
      .option('--hmac-key-id <n>', "the key's ID (default: 0)", wholeNumber(0, MOST_32_BITS))
      .addOption(
        secret('--transform-key <hex>', 'encrypt with AES-GCM, under 16 or 32 bytes', 'TRANSFORM_KEY'),
      );
  }
}

async function runListen(address: Endpoint | undefined, options: ListenOptions): Promise<void> {
  const { relayToTarget } = await import('@underpass/gte/relay');
  const own = identity(options);
  if (options.ca !== undefined && !own) throw new Error('--ca needs TLS: give --cert and --key too');
  const tls = own && { ...own, ca: read(options.ca) };
  const { host, port } = address ?? { host: LOOPBACK, port: GTE_PORT };
  const settings = { host, port, tls, maxConnections: options.maxConnections, ...connectionOptions(options) };
  await serve(await relayToTarget(options.to, settings, warn), tls ? 'TLS' : 'TCP');
}

async function runConnect(address: Endpoint, options: ConnectOptions): Promise<void> {
  const { relayFromPort } = await import('@underpass/gte/relay');
  const own = identity(options);
  const usesTls = [options.tls, options.ca, options.serverName, own].some((given) => given !== undefined);
  const tls = usesTls ? { ...own, ca: read(options.ca), serverName: options.serverName } : undefined;
  await serve(
    await relayFromPort(options.from, { ...address, tls, ...connectionOptions(options) }, warn),
    'UDP',
  );
}

async function serve(relay: Relay, protocol: string): Promise<void> {
  const { stopSignal, untilAborted } = await import('@underpass/service-kit/shutdown');
  const signal = stopSignal();
  const { address, family, port } = relay.address;
  console.log(`Listening on ${protocol} ${family === 'IPv6' ? `[${address}]` : address}:${port}`);
  await untilAborted(signal);
  await relay.close();
  const { sent, received, dropped } = relay.tally;
  const drops = Object.entries(dropped).map(([reason, count]) => `${count} ${reason}`);
  console.log(
    `${sent} datagrams into the tunnel, ${received} out of it; dropped: ${drops.join(', ') || 'none'}`,
  );
}

/** Takes `PORT`, `HOST:PORT` or `[IPv6]:PORT`, and a bare host where there is a usual port. */
function endpoint(parsePort: (text: string) => number, usualPort?: number): (text: string) => Endpoint {
  return (text) => {
    if (/^\d+$/.test(text)) return { host: LOOPBACK, port: parsePort(text) };
    const [, host = text, port] = /^\[(.+)\](?::(.*))?$/.exec(text) ?? /^([^:]+):([^:]*)$/.exec(text) ?? [];
    if (port !== undefined) return { host, port: parsePort(port) };
    if (usualPort === undefined) throw new InvalidArgumentError('It needs a port, as in 127.0.0.1:53.');
    return { host, port: usualPort };
  };
}

/** An empty name, as from an unset shell variable, is an error and not a way to turn TLS off. */
function identity({ cert, key }: SharedOptions): { cert: Buffer; key: Buffer } | undefined {
  if (cert === undefined && key === undefined) return undefined;
  if (cert === undefined || key === undefined) throw new Error('--cert and --key go together');
  return { cert: readFileSync(cert), key: readFileSync(key) };
}

function read(file: string | undefined): Buffer | undefined {
  return file === undefined ? undefined : readFileSync(file);
}

/** Other users can read a command line, so each secret can come from the environment. */
function secret(flags: string, description: string, variable: string): Option {
  return new Option(flags, description).env(`UNDERPASS_GTE_${variable}`);
}

/** Not a commander parser, whose errors quote the value. */
function fromHex(flag: string, text: string | undefined): Buffer | undefined {
  if (text !== undefined && !/^([0-9a-f]{2})+$/i.test(text))
    throw new Error(`${flag} must be hex digits, two for each byte`);
  return text === undefined ? undefined : Buffer.from(text, 'hex');
}

function connectionOptions(options: SharedOptions): ConnectionOptions {
  const { idle, stall, group, hmacKey, hmacKeyId } = options;
  if (hmacKeyId !== undefined && hmacKey === undefined) throw new Error('--hmac-key-id needs --hmac-key');
  return {
    idleMs: idle * 1000,
    stallMs: stall * 1000,
    group,
    cookie: fromHex('--cookie', options.cookie),
    hmac: hmacKey === undefined ? undefined : { keyId: hmacKeyId, key: Buffer.from(hmacKey) },
    transformKey: fromHex('--transform-key', options.transformKey),
  };
}
