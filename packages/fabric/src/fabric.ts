import { setTimeout as sleep } from 'node:timers/promises';
import { type ConnectionOptions, connect, type NatsConnection } from '@nats-io/transport-node';
import { BrokerError, type BrokerSettings, connectionOptions, describeBrokers } from './broker-settings.ts';
import { Routes } from './routes.ts';

/** The part of a pino logger that the fabric uses. */
export interface FabricLog {
  info(message: string): void;
  warn(message: string): void;
  error(details: { err: unknown }, message: string): void;
}

export interface FabricOptions extends BrokerSettings {
  /** Shown in the broker's monitoring. */
  readonly name?: string;
  readonly log?: FabricLog;
  /** Ends the wait for the first connection. Without it, the wait never ends. */
  readonly signal?: AbortSignal;
}

export interface Listener {
  stop(): void;
}

const RETRY_MS = 250;
const DEFAULT_MAX_PAYLOAD = 1024 * 1024;

const PERSISTENT: ConnectionOptions = {
  maxReconnectAttempts: -1,
  reconnectTimeWait: RETRY_MS,
  reconnectJitter: 100,
  reconnectJitterTLS: 100,
  ignoreAuthErrorAbort: true,
  timeout: 5000,
  pingInterval: 2000,
  maxPingOut: 3,
  noAsyncTraces: true,
};

/** One process's connection to the broker. It reconnects for ever, and subscriptions come back with it. */
export class Fabric {
  /** For what the fabric does not wrap, such as JetStream. */
  readonly nats: NatsConnection;
  readonly routes = new Routes();
  readonly counters = {
    /** Messages that could not be parsed. */
    malformed: 0,
    /** Messages whose handler threw. */
    failed: 0,
    /** Messages given up because the broker was away or takes none so large, or no replica was there for them. */
    unsent: 0,
    reconnects: 0,
  };
  readonly #log: FabricLog | undefined;
  readonly #watchers = new Set<(connected: boolean) => void>();
  #connected = true;

  constructor(nats: NatsConnection, log?: FabricLog) {
    this.nats = nats;
    this.#log = log;
    void this.#followStatus();
  }

  get connected(): boolean {
    return this.#connected && !this.nats.isClosed();
  }

  get maxPayload(): number {
    return this.nats.info?.max_payload ?? DEFAULT_MAX_PAYLOAD;
  }

  /** Calls `watcher` each time the broker is lost or found again. */
  onConnectionChange(watcher: (connected: boolean) => void): Listener {
    this.#watchers.add(watcher);
    return { stop: () => this.#watchers.delete(watcher) };
  }

  /** The client keeps `bytes` until its next flush, so the caller must not reuse them. False if not sent. */
  publish(subject: string, bytes: Uint8Array): boolean {
    if (!this.connected || this.nats.isDraining() || bytes.length > this.maxPayload) {
      this.counters.unsent++;
      return false;
    }
    this.nats.publish(subject, bytes);
    return true;
  }

  /**
   * `bytes` is a plain Uint8Array that nothing overwrites, but it may pin a larger read buffer.
   * Of the listeners that name one `queue`, only one hears each message.
   */
  subscribe(
    subject: string,
    handler: (bytes: Uint8Array, subject: string) => void,
    queue?: string,
  ): Listener {
    const subscription = this.nats.subscribe(subject, {
      queue,
      callback: (error, message) => {
        if (error) return this.#log?.error({ err: error }, `the broker refused a subscription to ${subject}`);
        const { buffer, byteOffset, byteLength } = message.data;
        this.guard(() => handler(new Uint8Array(buffer, byteOffset, byteLength), message.subject));
      },
    });
    return { stop: () => subscription.unsubscribe() };
  }

  /** False if `work` threw. That is counted and logged: left alone, it would end the client's read loop. */
  guard(work: () => void): boolean {
    try {
      work();
      return true;
    } catch (err) {
      this.counters.failed++;
      this.#log?.error({ err }, 'a message handler failed');
      return false;
    }
  }

  /** Resolves once the broker has seen all that was sent or subscribed so far, or has gone away. */
  async flush(): Promise<void> {
    if (this.connected) await this.nats.flush().catch(() => undefined);
  }

  async close(): Promise<void> {
    await Promise.race([this.flush(), sleep(RETRY_MS, undefined, { ref: false })]);
    await this.nats.close();
  }

  async #followStatus(): Promise<void> {
    for await (const status of this.nats.status()) {
      if (status.type === 'disconnect') this.#setConnected(false);
      else if (status.type === 'reconnect') this.#setConnected(true);
      else if (status.type === 'error') this.#log?.warn(`the broker reports: ${status.error.message}`);
    }
  }

  #setConnected(connected: boolean): void {
    if (connected === this.#connected) return;
    this.#connected = connected;
    if (connected) {
      this.counters.reconnects++;
      this.#log?.info('reconnected to the broker');
    } else {
      this.#log?.warn('lost the broker; retrying');
    }
    for (const watcher of this.#watchers) this.guard(() => watcher(connected));
  }
}

/** Waits for a broker, logging each new reason for the wait. Wrong settings fail at once. */
export async function connectFabric(options: FabricOptions): Promise<Fabric> {
  const { log, signal, name } = options;
  const settings = { ...PERSISTENT, ...connectionOptions(options), name };
  let reason = 'no answer';
  while (!signal?.aborted) {
    try {
      return new Fabric(await connect(settings), log);
    } catch (error) {
      const latest = error instanceof Error ? error.message : String(error);
      if (latest !== reason) log?.warn(`waiting for the broker at ${describeBrokers(options)}: ${latest}`);
      reason = latest;
      await sleep(RETRY_MS);
    }
  }
  throw new BrokerError(`cannot connect to the broker at ${describeBrokers(options)}: ${reason}`);
}
