import type { Batch, DropReason, PlaneName } from '@underpass/dataplane';
import { forEachPacket, type Message, PACKET_COST } from '@underpass/fabric';

export interface Delivery {
  readonly plane: PlaneName | undefined;
  packets: number;
  /** As offered, so segmentation and merging do not change it. */
  bytes: number;
}

/** The end of some of a ticket's packets. Its functions hold only until the ticket next hears something. */
export interface Outcome {
  /** What brought the news; undefined if the packets were lost. */
  readonly message: Message | undefined;
  readonly latencyMs: number;
  readonly deliveries: readonly Delivery[];
  /** One for each dropped packet. */
  readonly drops: readonly DropReason[];
  /** The id of each, in the same order. */
  readonly droppedIds: readonly number[];
  /** Packets in the message whose outcome was already known. */
  readonly repeats: number;
  /** Whether this outcome is the packet's. Pieces of any other must be ignored. */
  settles(id: number): boolean;
  delivers(id: number): boolean;
}

const State = { open: 0, justDelivered: 1, justDropped: 2, closed: 3 } as const;

/** The record of one batch that was sent. Its packets have the ids 0, 1, 2 and so on, and each ends once. */
export class Ticket {
  /** The credit that it takes. */
  readonly cost: number;
  unsettled: number;
  readonly #lengths: Int32Array;
  readonly #states: Uint8Array;
  readonly #sentAt = performance.now();
  readonly #onArrival: ((message: Message) => void) | undefined;

  /** Numbers the packets of `batch`. */
  constructor(batch: Batch, onArrival?: (message: Message) => void) {
    this.#onArrival = onArrival;
    this.#lengths = new Int32Array(batch.count);
    let bytes = 0;
    for (let id = 0; id < batch.count; id++) {
      const packet = batch.at(id);
      packet.id = id;
      this.#lengths[id] = packet.length;
      bytes += packet.length;
    }
    this.cost = bytes + batch.count * PACKET_COST;
    this.unsettled = batch.count;
    this.#states = new Uint8Array(batch.count);
  }

  /** A packet that lost any of its pieces is dropped, for the first reason given. */
  settle(message: Message): Outcome {
    this.#onArrival?.(message);
    const { verdicts } = message.envelope;
    const drops: DropReason[] = [];
    const droppedIds: number[] = [];
    const repeats = new Set<number>();
    const end = (id: number, reason?: DropReason): void => {
      const state = this.#states[id];
      if (state === State.closed) repeats.add(id);
      if (state !== State.open) return;
      this.#states[id] = reason === undefined ? State.justDelivered : State.justDropped;
      if (reason === undefined) return;
      drops.push(reason);
      droppedIds.push(id);
    };

    this.#closeSettled();
    for (const { id, reason } of verdicts) if (reason !== 'merged') end(id, reason);
    for (const { id } of verdicts) end(id);
    forEachPacket(message.packets, (id) => end(id));
    return this.#outcome(message, { drops, droppedIds }, repeats.size);
  }

  /** Ends every packet that is still open as lost. */
  expire(): Outcome {
    this.#closeSettled();
    const droppedIds = [...this.#states.keys()].filter((id) => this.#states[id] === State.open);
    for (const id of droppedIds) this.#states[id] = State.justDropped;
    return this.#outcome(undefined, { drops: droppedIds.map(() => 'lost'), droppedIds }, 0);
  }

  #closeSettled(): void {
    if (this.unsettled === this.#states.length) return;
    this.#states.forEach((state, id, states) => {
      if (state !== State.open) states[id] = State.closed;
    });
  }

  #outcome(
    message: Message | undefined,
    { drops, droppedIds }: Pick<Outcome, 'drops' | 'droppedIds'>,
    repeats: number,
  ): Outcome {
    const states = this.#states;
    const deliveries = message === undefined ? [] : this.#deliveries(message);
    this.unsettled -= deliveries.reduce((sum, { packets }) => sum + packets, drops.length);
    return {
      message,
      latencyMs: performance.now() - this.#sentAt,
      deliveries,
      drops,
      droppedIds,
      repeats,
      settles: (id) => states[id] === State.justDelivered || states[id] === State.justDropped,
      delivers: (id) => states[id] === State.justDelivered,
    };
  }

  #deliveries({ envelope }: Message): Delivery[] {
    const usual: Delivery = { plane: envelope.plane, packets: 0, bytes: 0 };
    const byPlane = new Map([[envelope.plane, usual]]);
    const exceptions = new Map<number, Delivery>();
    for (const { id, plane } of envelope.otherPlanes) {
      const delivery = byPlane.get(plane) ?? { plane, packets: 0, bytes: 0 };
      byPlane.set(plane, delivery);
      exceptions.set(id, delivery);
    }
    for (let id = 0; id < this.#states.length; id++) {
      if (this.#states[id] !== State.justDelivered) continue;
      const delivery = exceptions.size === 0 ? usual : (exceptions.get(id) ?? usual);
      delivery.packets++;
      delivery.bytes += this.#lengths[id] ?? 0;
    }
    return [...byPlane.values()].filter(({ packets }) => packets > 0);
  }
}
