import {
  type Arena,
  Batch,
  classify,
  type DropReason,
  Encapsulator,
  type Packet,
  type PlaneName,
  type Tunnel,
} from '@underpass/dataplane';
import {
  type Envelope,
  forEachNewDrop,
  notePlane,
  type Parcel,
  recordHop,
  type Stage,
} from '@underpass/fabric';
import type { HoldQueue, Itr, RouteOptions, RouteTrace } from '@underpass/mapping';
import type { DropCounter } from '@underpass/service-kit';
import type { ConnectionTable } from './connections.ts';
import type { Directory } from './directory.ts';
import { encapsulationNotes, negotiationNotes, refusalNote } from './notes.ts';

export interface PlaneTotals {
  packets: number;
  bytes: number;
  overheadBytes: number;
}

/** The site that a message is from. */
export interface Origin {
  readonly name: string;
  readonly planes: readonly PlaneName[];
  readonly itr: Itr;
  readonly queue: HoldQueue<Parcel>;
  readonly totals: Map<PlaneName, PlaneTotals>;
}

/** One message on its way through. */
interface Job {
  readonly origin: Origin;
  readonly envelope: Envelope;
  readonly notes: string[] | undefined;
}

/** No site has the empty name. */
const SENT = '';

/** Takes a message from the sending host's stack to its NIC. It keeps nothing from one message to the next. */
export class Forwarder {
  readonly engine: Encapsulator;
  directory: Directory;
  readonly #connections: ConnectionTable;
  readonly #stage: Stage;
  readonly #drops: DropCounter;
  /** The packets that have a tunnel, with that tunnel and its site at the same index. */
  readonly #routed = new Batch();
  readonly #tunnels: Tunnel[] = [];
  readonly #receivers: string[] = [];
  readonly #out = new Batch();

  constructor(
    stage: Stage,
    arena: Arena,
    directory: Directory,
    connections: ConnectionTable,
    drops: DropCounter,
  ) {
    this.engine = new Encapsulator(arena);
    this.directory = directory;
    this.#connections = connections;
    this.#stage = stage;
    this.#drops = drops;
  }

  /** `deadline` is given for packets that have waited already. */
  forward(origin: Origin, envelope: Envelope, batch: Batch, deadline?: number): void {
    if (envelope.directed && !this.directory.has(envelope.to)) {
      this.#dropAll(origin, envelope, batch);
      return;
    }
    const trace = envelope.trace && { accepted: [], passedOver: [], lastResort: false };
    const cannotWait = origin.queue.whyNotHeld(deadline);
    const options = {
      toward: envelope.directed ? this.directory.eidOf(envelope.to) : undefined,
      plane: envelope.forcedPlane,
      // Partitions may overtake each other, so they cannot share a stream.
      connection: envelope.partition,
      again: deadline !== undefined,
      urgent: cannotWait !== undefined,
      trace,
    };
    const waiting = this.#route(origin.itr, envelope, batch, options, cannotWait);
    if (waiting) {
      const parcel = this.#stage.setAside(envelope, batch, ({ id }) => waiting.has(id));
      origin.queue.add(parcel, deadline);
    }

    const isTraced = trace !== undefined && batch.count > 0;
    const notes = isTraced ? describe(origin, envelope, trace, options.again) : undefined;
    const job = { origin, envelope, notes };
    if (this.#routed.count === 0) this.#send(job, 0);
    for (let next = 0; next < this.#routed.count; ) next = this.#sendToSite(job, next);
  }

  /** For packets that were under way when the site that they are for was removed. */
  #dropAll(origin: Origin, envelope: Envelope, batch: Batch): void {
    this.#out.clear();
    for (const { id } of batch.packets()) this.#out.judge(id, 'no-route');
    const notes = envelope.trace && ['The site that it was for has been removed.'];
    this.#send({ origin, envelope, notes }, 0);
  }

  /** Sorts the batch into routed packets and verdicts, and returns the ids of any that must wait. */
  #route(
    itr: Itr,
    { directed, to }: Envelope,
    batch: Batch,
    options: RouteOptions,
    cannotWait: DropReason | undefined,
  ): Set<number> | undefined {
    let waiting: Set<number> | undefined;
    this.#routed.clear();
    this.#out.clear();
    for (let index = 0; index < batch.count; index++) {
      const packet = batch.at(index);
      const result = classify(packet) ? itr.route(packet, options) : 'malformed-packet';
      if (typeof result !== 'string')
        this.#keep(packet, result, directed ? to : this.directory.receiverOf(result));
      else if (result !== 'wait') this.#out.judge(packet.id, result);
      else if (cannotWait) this.#out.judge(packet.id, cannotWait);
      else waiting = (waiting ?? new Set<number>()).add(packet.id);
    }
    return waiting;
  }

  #keep(packet: Packet, tunnel: Tunnel, receiver: string | undefined): void {
    if (receiver === undefined) {
      this.#out.judge(packet.id, 'no-route');
      return;
    }
    this.#tunnels[this.#routed.count] = tunnel;
    this.#receivers[this.#routed.count] = receiver;
    this.#routed.add(packet);
  }

  /** Sends every packet for the site of the one at `first`. Returns the index of the first that is left. */
  #sendToSite(job: Job, first: number): number {
    const receivers = this.#receivers;
    const receiver = receivers[first] ?? SENT;
    const summedBefore = this.engine.meter.bytes;
    let next = this.#routed.count;
    job.envelope.to = receiver;
    for (let index = first; index < this.#routed.count; index++) {
      const tunnel = this.#tunnels[index];
      if (tunnel && receivers[index] === receiver) {
        receivers[index] = SENT;
        this.#wrap(job, this.#routed.at(index), tunnel);
      } else if (receivers[index] !== SENT) {
        next = Math.min(next, index);
      }
    }
    this.#send(job, this.engine.meter.bytes - summedBefore);
    return next;
  }

  #wrap({ origin, envelope, notes }: Job, packet: Packet, tunnel: Tunnel): void {
    const out = this.#out;
    const { id, length, kind } = packet;
    const { name } = tunnel.plane;
    const before = out.count;
    if (tunnel.stream) this.#wrapInStream(envelope, packet, tunnel);
    else this.engine.encapsulate(packet, tunnel, out);
    notePlane(envelope, id, name);
    if (out.count === before) {
      notes?.push(refusalNote(this.engine, tunnel, kind, length));
      return;
    }
    notes?.push(...encapsulationNotes(this.engine, tunnel));
    const totals = origin.totals.get(name) ?? addTotals(origin, name);
    totals.packets++;
    totals.bytes += length;
    totals.overheadBytes -= length;
    for (let index = before; index < out.count; index++) totals.overheadBytes += out.at(index).length;
  }

  #wrapInStream({ from, to, generation }: Envelope, packet: Packet, tunnel: Tunnel): void {
    const connections = this.#connections.between(from, to);
    const first = this.#out.count;
    if (connections.isFull) {
      this.#out.judge(packet.id, 'link-queue-full');
      return;
    }
    connections.connect(tunnel, generation);
    this.engine.encapsulate(packet, tunnel, this.#out);
    connections.send(this.#out, first);
  }

  #send({ origin, envelope, notes }: Job, senderHost: number): void {
    const out = this.#out;
    const { replies } = this.engine;
    if (replies.count > 0) notes?.push('The sender is told the MTU in an ICMP error.');
    for (let index = 0; index < replies.count; index++) {
      const reply = replies.at(index);
      envelope.replies.push({ id: reply.id, bytes: reply.bytes().slice() });
    }
    replies.clear();
    if (notes) {
      const step = { service: 'encapsulator', site: origin.name, step: 'encapsulate' };
      recordHop(envelope, { ...step, notes, summed: { senderHost } }, out);
    }
    forEachNewDrop(envelope, out, (reason) => this.#drops.add(origin.name, reason));
    this.#stage.forward(envelope, out, 'nic');
    envelope.plane = undefined;
    out.clear();
  }
}

function addTotals(origin: Origin, plane: PlaneName): PlaneTotals {
  const totals = { packets: 0, bytes: 0, overheadBytes: 0 };
  origin.totals.set(plane, totals);
  return totals;
}

function describe(origin: Origin, envelope: Envelope, route: RouteTrace, waited: boolean): string[] {
  const offered = envelope.forcedPlane ? [envelope.forcedPlane] : origin.planes;
  if (envelope.trace) envelope.trace.negotiation = { offered, accepted: route.accepted };
  return negotiationNotes(offered, route, waited);
}
