import type { Address } from '@underpass/codecs';
import { lisp, sameAddress } from '@underpass/codecs/wire';
import { type PlaneName, Tunnel } from '@underpass/dataplane';
import { LONG_AGO } from '../environment.ts';
import type { LocatorPair } from '../negotiation.ts';
import type { InstancePrefix } from '../prefix-trie.ts';
import { sourcesFor } from '../site.ts';
import type { ItrContext } from './context.ts';
import type { Peer } from './peer.ts';

interface KeptTunnel {
  readonly tunnel: Tunnel;
  readonly peerRco: boolean;
}

export interface TunnelWish {
  readonly plane: PlaneName;
  readonly instance: number;
  readonly peerRco: boolean;
  readonly connection: number;
  /** The path's own, if not given. */
  readonly source?: Address | undefined;
}

/** The connection of the tunnels that carry probes, so that no stream of traffic has gaps. */
export const PROBE_CONNECTION = -1;

export function pathKey({ destination, locator }: LocatorPair): InstancePrefix {
  return { instance: 0, address: destination, length: locator.prefixLength ?? destination.length * 8 };
}

/** From one of the site's locators to one of a peer's. It outlives mappings, and so do its tunnels. */
export class Path {
  readonly key: InstancePrefix;
  readonly bestSource: Address;
  readonly destination: Address;
  readonly isPrefix: boolean;
  /** The mapping of the latest packet on the path. */
  peer: Peer;

  /** RLOC-probes sent since the last sign of life. */
  unansweredProbes = 0;
  probedAt = LONG_AGO;
  probeNonce: bigint | undefined;
  silent = false;
  /** When the peer's locator-status bits last called the locator down. Undefined if they no longer do. */
  reportedDownAt: number | undefined;
  /** Outer protocols that do not get through, and those that have missed probes. */
  readonly blocked = new Set<number>();
  readonly missedPathProbes = new Map<number, number>();
  /** Rounds of data-path probes in a row in which none got through from `source`. */
  silentRounds = 0;

  /** The nonce that the peer is asked to echo. */
  nonce: number;
  echoedAt = LONG_AGO;
  /** What every tunnel on the path sends. `applySignals` hands it to them. */
  readonly signals = new lisp.Signals();
  readonly #context: ItrContext;
  readonly #tunnels = new Map<string, KeptTunnel>();
  #chosenSource: Address;

  constructor(context: ItrContext, peer: Peer, pair: LocatorPair) {
    const { source, destination, locator } = pair;
    this.key = pathKey(pair);
    this.#context = context;
    this.peer = peer;
    this.bestSource = source;
    this.#chosenSource = source;
    this.destination = destination;
    this.isPrefix = locator.prefixLength !== undefined;
    this.nonce = context.environment.random();
  }

  /** The locators that it could leave from, best first. */
  get sources(): Address[] {
    return this.isPrefix ? [this.bestSource] : sourcesFor(this.#context.site, this.destination);
  }

  get source(): Address {
    return this.sources.find((source) => sameAddress(source, this.#chosenSource)) ?? this.bestSource;
  }

  set source(source: Address) {
    if (!sameAddress(source, this.source)) this.#context.generation++;
    this.#chosenSource = source;
  }

  get reachable(): boolean {
    return !this.silent && this.reportedDownAt === undefined;
  }

  /** The same tunnel as before unless something that it depends on has changed: a GTE stream has state. */
  tunnel({ plane, instance, peerRco, connection, source = this.source }: TunnelWish): Tunnel {
    const { site, environment, options } = this.#context;
    const key = `${plane} ${instance} ${connection} ${source}`;
    const kept = this.#tunnels.get(key);
    if (kept?.tunnel.site === site.settings && kept.peerRco === peerRco) return kept.tunnel;

    const { destination } = this;
    const ends = { site: site.settings, source, destination, seed: environment.random() };
    const tunnel = new Tunnel({
      ...options.underlay?.(destination, plane),
      ...ends,
      plane,
      instance,
      peerRco,
    });
    Object.assign(tunnel.signals, this.signals);
    this.#tunnels.set(key, { tunnel, peerRco });
    return tunnel;
  }

  applySignals(): void {
    for (const { tunnel } of this.#tunnels.values()) Object.assign(tunnel.signals, this.signals);
  }

  updateMtu(): void {
    for (const { tunnel } of this.#tunnels.values()) {
      const { mtu, port } = this.#context.options.underlay?.(this.destination, tunnel.plane.name) ?? {};
      tunnel.mtu = mtu ?? tunnel.mtu;
      if (port !== undefined) tunnel.port = port;
    }
  }

  /** A probe of either kind, or an echoed nonce, has shown that packets reach the locator. */
  confirm(): void {
    this.unansweredProbes = 0;
    this.setSilent(false);
  }

  setSilent(silent: boolean): void {
    if (silent !== this.silent) this.#context.generation++;
    this.silent = silent;
  }

  setReportedDown(at: number | undefined): void {
    if ((at === undefined) !== (this.reportedDownAt === undefined)) this.#context.generation++;
    this.reportedDownAt = at;
  }

  setBlocked(protocol: number, blocked: boolean): void {
    if (blocked !== this.blocked.has(protocol)) this.#context.generation++;
    if (blocked) this.blocked.add(protocol);
    else this.blocked.delete(protocol);
  }
}
