import { isDeepStrictEqual } from 'node:util';
import { formatAddress } from '@underpass/codecs';
import { addressesOf, GteWriter, Listener, Watchdog } from '@underpass/gte/sockets';
import type { Log } from '@underpass/service-kit';
import { GteConnection, type ServedSite } from './gte-connection.ts';
import { type Binding, keyOf } from './listening-sockets.ts';
import type { OneToOneNat } from './nat.ts';
import type { TlsCredentials } from './tls.ts';

const MOST_CONNECTIONS = 4096;
/** A peer that is turned away dials again and again, so each warning is held back for a while. */
const Warnings = { windowMs: 60_000, most: 100 } as const;

export interface GteBinding extends Binding {
  readonly tls: TlsCredentials | undefined;
}

/** Listens for GTE on the served sites' locators. */
export class GteServer {
  readonly #sites: readonly ServedSite[];
  readonly #nat: OneToOneNat;
  readonly #log: Log;
  readonly #listening = new Map<string, { readonly listener: Listener; readonly tls: GteBinding['tls'] }>();
  readonly #warned = new Set<string>();
  #windowEnd = 0;

  constructor(sites: readonly ServedSite[], nat: OneToOneNat, log: Log) {
    this.#nat = nat;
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
          `the sites that share ${where} must have the same tls files; otherwise give each its own port in ports.gte`,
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

  readonly #warn = (message: string): void => {
    if (performance.now() >= this.#windowEnd) {
      this.#warned.clear();
      this.#windowEnd = performance.now() + Warnings.windowMs;
    }
    if (this.#warned.has(message) || this.#warned.size >= Warnings.most) return;
    this.#warned.add(message);
    this.#log.warn(message);
  };

  async #listen(binding: GteBinding): Promise<void> {
    const { port, tls } = binding;
    const host = formatAddress(binding.address);
    const listener = new Listener(
      { host, port, tls, maxConnections: MOST_CONNECTIONS },
      {
        connected: (socket) => {
          const ends = addressesOf(socket);
          if (!ends) return;
          const watchdog = new Watchdog(socket);
          const writer = new GteWriter();
          writer.attach(socket, watchdog);
          socket.once('close', () => writer.discard());
          new GteConnection({
            socket,
            watchdog,
            writer,
            ends: { ...ends, local: this.#nat.publicOf(ends.local) },
            isAccepted: true,
            sites: this.#sites,
            warn: this.#warn,
          });
        },
        refused: (error) => this.#warn(`refused a GTE connection: ${error.message.trim()}`),
      },
    );
    await listener.listen().catch((cause: Error) => {
      throw new Error(`cannot listen for GTE on TCP port ${port} of ${host}: ${cause.message}`, { cause });
    });
    this.#listening.set(keyOf(binding), { listener, tls });
  }
}
