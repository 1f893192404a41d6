import type { Batch, Tunnel } from '@underpass/dataplane';
import type { Link, Topology } from '@underpass/topology';
import { TransmitQueue } from '@underpass/underlay';

/** The IPv6 and TCP headers that the NIC copies onto a segment, at most. */
const SEGMENT_HEADERS = 80;

/** What a TCP stack would do for the GTE connections in one direction of a link. */
export class Connections {
  /** The tunnels whose connections are whole, each with the generation of the leases in which it was opened. */
  #open = new WeakMap<Tunnel, number>();
  readonly #sendBuffer: TransmitQueue | undefined;
  readonly #queueMs: number;

  constructor({ rate, queueMs }: Link) {
    this.#sendBuffer = rate === undefined ? undefined : new TransmitQueue(rate);
    this.#queueMs = queueMs;
  }

  /** A stream cannot lose a segment to the link's queue, so what would overflow it is turned away unwrapped. */
  get isFull(): boolean {
    return this.#sendBuffer !== undefined && this.#sendBuffer.waitMs(performance.now()) > this.#queueMs;
  }

  break(): void {
    this.#open = new WeakMap();
  }

  /** Call it before each packet. In a new generation, the stream may reach a decapsulator that missed its start. */
  connect(tunnel: Tunnel, generation: number): void {
    if (this.#open.get(tunnel) === generation) return;
    tunnel.stream?.reconnect();
    this.#open.set(tunnel, generation);
  }

  /** Takes note of the packets of `wrapped`, from index `first` on. */
  send(wrapped: Batch, first: number): void {
    for (let index = first; this.#sendBuffer && index < wrapped.count; index++) {
      const { length, segmentSize } = wrapped.at(index);
      const copies = segmentSize > 0 ? Math.floor(length / segmentSize) : 0;
      this.#sendBuffer.add(length + copies * SEGMENT_HEADERS, performance.now());
    }
  }
}

export class ConnectionTable {
  readonly #bySender = new Map<string, Map<string, Connections>>();
  #topology: Topology;

  constructor(topology: Topology) {
    this.#topology = topology;
  }

  between(from: string, to: string): Connections {
    const known = this.#bySender.get(from)?.get(to);
    if (known) return known;
    const connections = new Connections(this.#topology.linkFrom(from, to));
    this.#bySender.set(
      from,
      (this.#bySender.get(from) ?? new Map<string, Connections>()).set(to, connections),
    );
    return connections;
  }

  break(from: string, to: string): void {
    this.#bySender.get(from)?.get(to)?.break();
  }

  /** Connections outlast a change, unless their site goes or their link's rate or queue changes. */
  change(next: Topology): void {
    for (const [from, byReceiver] of this.#bySender) {
      if (!next.sites.has(from)) this.#bySender.delete(from);
      for (const to of byReceiver.keys()) {
        const [before, after] = [this.#topology.linkFrom(from, to), next.linkFrom(from, to)];
        const isSame = before.rate === after.rate && before.queueMs === after.queueMs;
        if (!isSame || !next.sites.has(to)) byReceiver.delete(to);
      }
    }
    this.#topology = next;
  }
}
