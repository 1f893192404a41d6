import type { Address } from '@underpass/codecs';
import { lisp, sameAddress } from '@underpass/codecs/wire';
import { type PlaneName, Tunnel } from '@underpass/dataplane';
import { LONG_AGO } from '../environment.ts';
import type { LocatorPair } from '../negotiation.ts';
import type { InstancePrefix } from '../prefix-trie.ts';
import { sourcesFor } from '../site.ts';
import type { ItrContext } from './context.ts';
import { Liveness } from './liveness.ts';

interface KeptTunnel {
  readonly tunnel: Tunnel;
  readonly source: Address;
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

  /** What RLOC-probes say of the locator. */
  readonly control: Liveness;
  /** What probes through the tunnels say of the path from `source`, on any outer protocol. */
  readonly data: Liveness;
  /** When the last RLOC-probe was sent, and whether it still awaits its answer. */
  probedAt = LONG_AGO;
  awaitsReply = false;
  probeNonce: bigint | undefined;
  repliedAt = LONG_AGO;
  /** When the peer's locator-status bits last called the locator down. Undefined if they no longer do. */
  reportedDownAt: number | undefined;

  /** The nonce that the peer is asked to echo. */
  nonce: number;
  echoedAt = LONG_AGO;
  /** What every tunnel on the path sends. `applySignals` hands it to them. */
  readonly signals = new lisp.Signals();
  readonly #context: ItrContext;
  readonly #tunnels = new Map<string, KeptTunnel>();
  readonly #protocols = new Map<number, Liveness>();
  #chosenSource: Address;
  #underlayGeneration = 0;

  constructor(context: ItrContext, pair: LocatorPair) {
    const { source, destination, locator } = pair;
    this.key = pathKey(pair);
    this.#context = context;
    this.control = this.#newLiveness();
    this.data = this.#newLiveness();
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

  /** As far as the control plane knows. */
  get isLocatorDown(): boolean {
    return this.control.isDown || this.reportedDownAt !== undefined;
  }

  get reachable(): boolean {
    return !this.isLocatorDown && !this.data.isDown;
  }

  /** The outer protocols that do not get through. */
  get blocked(): ReadonlySet<number> {
    return new Set([...this.#protocols].flatMap(([protocol, { isDown }]) => (isDown ? [protocol] : [])));
  }

  livenessOf(protocol: number): Liveness {
    const liveness = this.#protocols.get(protocol) ?? this.#newLiveness();
    this.#protocols.set(protocol, liveness);
    return liveness;
  }

  /** The same tunnel as before unless something that it depends on has changed: a GTE stream has state. */
  tunnel({ plane, instance, peerRco, connection, source = this.source }: TunnelWish): Tunnel {
    const { site, environment, options } = this.#context;
    const key = `${plane} ${instance} ${connection} ${source}`;
    this.updateMtu();
    const kept = this.#tunnels.get(key);
    if (kept?.tunnel.site === site.settings && kept.peerRco === peerRco) return kept.tunnel;

    const { destination } = this;
    const ends = { site: site.settings, source, destination, seed: environment.random() };
    const tunnel = new Tunnel({
      ...options.underlay?.(destination, plane, source),
      ...ends,
      plane,
      instance,
      peerRco,
    });
    Object.assign(tunnel.signals, this.signals);
    this.#tunnels.set(key, { tunnel, source, peerRco });
    return tunnel;
  }

  applySignals(): void {
    for (const { tunnel } of this.#tunnels.values()) Object.assign(tunnel.signals, this.signals);
  }

  updateMtu(): void {
    if (this.#underlayGeneration === this.#context.underlayGeneration) return;
    this.#underlayGeneration = this.#context.underlayGeneration;
    for (const { tunnel, source } of this.#tunnels.values()) {
      const { mtu, port } =
        this.#context.options.underlay?.(this.destination, tunnel.plane.name, source) ?? {};
      tunnel.mtu = mtu ?? tunnel.mtu;
      if (port !== undefined) tunnel.port = port;
    }
  }

  /** A probe through a tunnel, or an echoed nonce, has shown that packets arrive. That overrules RLOC-probes. */
  confirm(): void {
    this.awaitsReply = false;
    this.control.record('answered');
    this.data.record('answered');
  }

  setReportedDown(at: number | undefined): void {
    if ((at === undefined) !== (this.reportedDownAt === undefined)) this.#context.generation++;
    this.reportedDownAt = at;
  }

  /** Each change voids the choices that routing has made. */
  #newLiveness(): Liveness {
    return new Liveness(() => this.#context.generation++);
  }
}
