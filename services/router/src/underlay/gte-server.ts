import type { Socket } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import { FormatError, formatAddress, GteReader } from '@underpass/codecs';
import { Protocol } from '@underpass/codecs/wire';
import { type GteReceiver, Outer, type Packet, type Tunnel } from '@underpass/dataplane';
import { addressesOf, Listener, Watchdog } from '@underpass/gte/sockets';
import type { Log } from '@underpass/service-kit';
import type { Inbound } from '../overlay/inbound.ts';
import { chooseSite } from './instances.ts';
import { type Binding, keyOf } from './listening-sockets.ts';
import type { TlsCredentials } from './tls.ts';

const MOST_CONNECTIONS = 1024;
/** Twice the longest message. */
const MOST_BYTES_BEFORE_DATA = 256 * 1024;
const MOST_UNSENT_BYTES = 64 * 1024;

export interface GteBinding extends Binding {
  readonly tls: TlsCredentials | undefined;
}

/** Reads one connection, whichever end opened it, into the site that its first message is for. */
export class GteConnection {
  readonly outer = new Outer();
  /** Frames the answers to the probes that come on it. */
  answers: Tunnel | undefined;
  readonly #socket: Socket;
  readonly #watchdog: Watchdog;
  readonly #log: Log;
  #site: { readonly inbound: Inbound; readonly stream: GteReceiver } | undefined;
  /** What has come while the site is not known, and the reader that finds it. */
  readonly #early: Buffer[] = [];
  readonly #scout: GteReader;

  constructor(socket: Socket, watchdog: Watchdog, sites: readonly Inbound[], log: Log) {
    const ends = addressesOf(socket);
    this.#socket = socket;
    this.#watchdog = watchdog;
    this.#log = log;
    this.#scout = new GteReader({
      message: (bytes, start, end) => {
        const header = this.#scout.template ?? bytes.subarray(start, end);
        const view = new DataView(header.buffer, header.byteOffset, header.length);
        this.#settleOn(chooseSite(sites, this.outer, view, 0, header.length));
      },
    });
    if (!ends) return;
    this.outer.setAddresses(ends.remote, ends.local);
    this.outer.protocol = Protocol.tcp;
    this.outer.port = socket.localPort ?? 0;
    if (sites.length === 1) this.#settleOn(sites[0]);
    socket.on('data', this.#read).once('close', this.#countLoss);
  }

  /** For a short message, which is lost if the peer does not read. */
  write(message: Packet): void {
    if (!this.#socket.writable || this.#socket.writableLength > MOST_UNSENT_BYTES) return;
    this.#socket.write(Buffer.from(message.bytes()));
    this.#watchdog.wrote();
  }

  #settleOn(inbound: Inbound | undefined): void {
    this.#site ??= inbound && { inbound, stream: inbound.openStream(this.outer) };
  }

  readonly #read = (chunk: Buffer): void => {
    const error = this.#site
      ? this.#site.inbound.takeStreamBytes(this.#site.stream, chunk, this)
      : this.#findSite(chunk);
    this.#watchdog.read(chunk.length, (this.#site?.stream ?? this.#scout).unfinished);
    if (!error) return;
    const peer = formatAddress(this.outer.addresses.subarray(0, this.outer.addressLength));
    this.#log.warn(`closed the GTE connection of ${peer}: ${error.message}`);
    this.#socket.off('data', this.#read).off('close', this.#countLoss).destroy();
  };

  #findSite(chunk: Buffer): FormatError | undefined {
    this.#early.push(chunk);
    try {
      this.#scout.read(chunk);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      if (!this.#site) return error;
    }
    if (this.#site)
      return this.#site.inbound.takeStreamBytes(
        this.#site.stream,
        Buffer.concat(this.#early.splice(0)),
        this,
      );
    return this.#socket.bytesRead > MOST_BYTES_BEFORE_DATA
      ? new FormatError('it sends only control messages')
      : undefined;
  }

  readonly #countLoss = (): void => {
    if (this.#site && this.#site.stream.unfinished > 0) this.#site.inbound.loseMessage(this);
  };
}

/** Listens for GTE on the served sites' locators. */
export class GteServer {
  readonly #sites: readonly Inbound[];
  readonly #log: Log;
  readonly #listening = new Map<string, { readonly listener: Listener; readonly tls: GteBinding['tls'] }>();

  constructor(sites: readonly Inbound[], log: Log) {
    this.#sites = sites;
    this.#log = log;
  }

  /** Leaves those alone that are open. */
  async open(bindings: readonly GteBinding[]): Promise<void> {
    for (const binding of bindings) {
      const twin = bindings.find((other) => keyOf(other) === keyOf(binding));
      if (!isDeepStrictEqual(twin?.tls, binding.tls)) {
        const where = `TCP port ${binding.port} of ${formatAddress(binding.address)}`;
        throw new Error(
          `the sites that share ${where} need the same tls files, or each its own port in ports.gte`,
        );
      }
      if (!this.#listening.has(keyOf(binding))) await this.#listen(binding);
    }
  }

  /** A listener whose credentials have changed is made anew, which ends its connections. */
  async keepOnly(bindings: readonly GteBinding[]): Promise<void> {
    for (const [key, { listener, tls }] of [...this.#listening]) {
      const wanted = bindings.find((binding) => keyOf(binding) === key);
      if (wanted && isDeepStrictEqual(wanted.tls, tls)) continue;
      this.#listening.delete(key);
      await listener.close();
      if (wanted) await this.#listen(wanted);
    }
  }

  async #listen(binding: GteBinding): Promise<void> {
    const { port, tls } = binding;
    const host = formatAddress(binding.address);
    const listener = new Listener(
      { host, port, tls, maxConnections: MOST_CONNECTIONS },
      {
        connected: (socket) => new GteConnection(socket, new Watchdog(socket), this.#sites, this.#log),
        refused: (error) => this.#log.warn(`refused a GTE connection: ${error.message.trim()}`),
      },
    );
    await listener.listen().catch((cause: Error) => {
      throw new Error(`cannot listen for GTE on TCP port ${port} of ${host}: ${cause.message}`, { cause });
    });
    this.#listening.set(keyOf(binding), { listener, tls });
  }
}
