import { type Arena, Batch, type DropReason, type Packet } from '@underpass/dataplane';
import type { Envelope, Message } from './envelope.ts';
import type { Fabric, Listener } from './fabric.ts';
import { forEachNewDrop } from './new-drops.ts';
import { lineUp, loadInPlace, loadPackets, packetIds } from './packets.ts';
import { type Parcel, setAside } from './parcel.ts';
import { type ProbeOutcome, type ProbePath, Prober } from './prober.ts';
import type { StageRole } from './routes.ts';
import {
  type Destination,
  listenForMessages,
  replicaSubject,
  type Share,
  sendMessage,
  siteOf,
} from './routing.ts';
import { takeVerdicts } from './verdicts.ts';

/** Must forward or set aside every packet before it returns: the arena and `batch` are reused afterwards. */
export type StageHandler = (envelope: Envelope, batch: Batch) => void;

export interface StageOptions {
  readonly role: StageRole;
  /** As in its lease. */
  readonly id: string;
  /** Told of each packet that the stage drops before or instead of a handler. */
  readonly onDrop?: (envelope: Envelope, reason: DropReason) => void;
}

const NEXT_HOP = { encapsulator: 'nic', nic: 'decapsulator', decapsulator: 'console' } as const;
const NO_PACKETS = new Batch();

/** A service's place on the data path: it loads each message into the arena, and sends on what is left. */
export class Stage {
  /** Whether a handler may add bytes to the packets of this message. If not, they are not taken apart. */
  needsRoom: (envelope: Envelope) => boolean = () => true;
  /** While this is set, everything goes back to its sender, and no other service sees it. */
  isWarmingUp = false;
  /** Where its messages come in. */
  readonly subject: string;
  readonly #fabric: Fabric;
  readonly #arena: Arena;
  readonly #options: StageOptions;
  readonly #batch = new Batch();
  readonly #input: Listener;
  /** By site. The one under `undefined` takes any other site's messages. */
  readonly #handlers = new Map<string | undefined, StageHandler>();
  /** The first is being handled. A handler that resumes a parcel adds to the end. */
  readonly #work: [Message, StageHandler][] = [];
  #prober: Prober | undefined;

  constructor(fabric: Fabric, arena: Arena, options: StageOptions) {
    this.#fabric = fabric;
    this.#arena = arena;
    this.#options = options;
    this.subject = replicaSubject(options.role, options.id);
    this.#input = listenForMessages(fabric, this.subject, (message) => this.#receive(message));
  }

  /**
   * Handles a site's messages, or every site's if `site` is undefined. Packets of a site with no handler, as
   * after its removal, are dropped as `no-route`.
   */
  listen(site: string | undefined, handler: StageHandler): Listener {
    this.#handlers.set(site, handler);
    return { stop: () => this.#handlers.delete(site) };
  }

  /** Whether this replica takes the share, in the given generation or else the newest. */
  owns({ site, partition }: Share, generation?: number): boolean {
    const { role, id } = this.#options;
    return this.#fabric.routes.replicaFor(role, site, partition, generation) === id;
  }

  /**
   * Sends the batch and its verdicts on, or to the console if no packet is left. It empties the lists of
   * `envelope` and the verdicts of `batch`, so one envelope can go out again with other packets. The packets
   * that were sent are void.
   */
  forward(envelope: Envelope, batch: Batch, next: Destination, share?: Share): void {
    takeVerdicts(envelope, batch);
    const { verdicts, replies, wire } = envelope;
    if (batch.count + verdicts.length + replies.length + wire.length === 0) return;
    lineUp(batch, this.#arena);
    sendMessage(
      this.#fabric,
      batch.count > 0 && !this.isWarmingUp ? next : 'console',
      envelope,
      batch,
      share,
    );
    envelope.otherPlanes = [];
    envelope.verdicts = [];
    envelope.replies = [];
    envelope.wire = [];
  }

  /** Takes the chosen packets out of `batch`. The parcel has an envelope of its own. */
  setAside(envelope: Envelope, batch: Batch, choose: (packet: Packet) => boolean = () => true): Parcel {
    return setAside(envelope, batch, choose);
  }

  /** Loads a parcel and runs `handler` on it: at once, or after the handler that is running now. */
  resume(parcel: Message, handler: StageHandler): void {
    if (this.#work.push([parcel, handler]) > 1) return;
    for (const [message, handle] of this.#work) this.#run(message, handle);
    this.#work.length = 0;
  }

  /** Reports every packet of a parcel as dropped. */
  abandon({ envelope, packets }: Message, reason: DropReason): void {
    const dropped = new Batch();
    for (const id of packetIds(packets)) dropped.judge(id, reason);
    this.#takeDrops(envelope, dropped);
    this.forward(envelope, dropped, 'console');
  }

  /** Sends encapsulated packets of the caller's own through the NIC. Undefined if nothing comes back. */
  probe(path: ProbePath, batch: Batch, timeoutMs: number): Promise<ProbeOutcome | undefined> {
    this.#prober ??= new Prober(this.#fabric);
    return this.#prober.send(path, batch, timeoutMs);
  }

  stop(): void {
    this.#input.stop();
    this.#prober?.stop();
  }

  /** A message with no packets is a console's timing probe, which only has to pass through every process. */
  #receive(message: Message): void {
    const { role } = this.#options;
    const { envelope, packets } = message;
    const handler = this.#handlers.get(siteOf(envelope, role)) ?? this.#handlers.get(undefined);
    if (packets.length > 0) this.resume(message, handler ?? this.#turnAway);
    else sendMessage(this.#fabric, NEXT_HOP[role], envelope, NO_PACKETS);
  }

  readonly #turnAway: StageHandler = (envelope, batch) => {
    for (const { id } of batch.packets()) batch.judge(id, 'no-route');
    batch.count = 0;
    this.#takeDrops(envelope, batch);
    this.forward(envelope, batch, 'console');
  };

  #takeDrops(envelope: Envelope, batch: Batch): void {
    if (!envelope.probe)
      forEachNewDrop(envelope, batch, (reason) => this.#options.onDrop?.(envelope, reason));
    takeVerdicts(envelope, batch);
  }

  #run(message: Message, handler: StageHandler): void {
    const handled = this.#fabric.guard(() => {
      this.#arena.reset();
      this.#batch.clear();
      const load = this.needsRoom(message.envelope) ? loadPackets : loadInPlace;
      load(message.packets, this.#arena, this.#batch);
      this.#takeDrops(message.envelope, this.#batch);
      handler(message.envelope, this.#batch);
    });
    if (!handled) this.#fabric.guard(() => this.abandon(message, 'malformed-message'));
  }
}
