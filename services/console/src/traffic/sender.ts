import type { Batch, Packet } from '@underpass/dataplane';
import type { Message } from '@underpass/fabric';
import { Tally } from '../tally.ts';
import { addNotices } from './notices.ts';
import type { Route } from './route.ts';
import { type Outcome, Ticket } from './ticket.ts';
import type { Traffic } from './traffic.ts';

/** Senders cut their batches at about this many bytes. */
export const BATCH_BYTES = 60 * 1024;

const WINDOW = 1024 * 1024;
/** A link with delay holds more in flight at the same rate. */
const DELAYED_WINDOW = 8 * WINDOW;
/** After this long with no news, the window opens again, so that traffic resumes soon after a fault. */
const SILENCE_MS = 1000;
/** The longest pause before flows move to other replicas. Over a slower link, the pause itself keeps their order. */
const HAND_OVER_MS = 1000;

export interface SendOptions {
  /** Sees each message before the packets are settled, and may add verdicts to it. */
  readonly onArrival?: ((message: Message) => void) | undefined;
  readonly recordWire?: boolean;
  readonly trace?: boolean;
}

/** One packet, replay, flow or host. It has a window of its own, so a stalled one leaves room for the others. */
export class Sender {
  readonly tally: Tally;
  /** It changes only together with the generation, as a flow that changed partition could lose its order. */
  partitions: number;
  readonly route: Route;
  readonly #traffic: Traffic;
  readonly #inWindow = new Set<Ticket>();
  #windowUsed = 0;
  #lastNewsMs = 0;
  #generation: number;
  #handOverAtMs: number | undefined;

  constructor(traffic: Traffic, route: Route, tally = new Tally()) {
    this.#traffic = traffic;
    this.route = route;
    this.tally = tally;
    this.partitions = traffic.fabric.routes.partitions;
    this.#generation = traffic.fabric.routes.generation;
  }

  /** For a classified packet. */
  partitionOf({ flowHash }: Packet): number {
    return (flowHash >>> 0) % this.partitions;
  }

  hasRoom(): boolean {
    return this.#followLeases() && this.#hasCredit();
  }

  /** Whether it lacks room because too much is offered, and not merely because its flows are moving. */
  isOverloaded(): boolean {
    return this.#followLeases() && !this.#hasCredit();
  }

  #hasCredit(): boolean {
    const { ledger } = this.#traffic;
    const delayMs = this.#traffic.delayOn(this.route);
    if (ledger.clockMs - this.#lastNewsMs > SILENCE_MS + delayMs) {
      this.#clearWindow();
    }
    return ledger.hasRoom && this.#windowUsed < (delayMs > 0 ? DELAYED_WINDOW : WINDOW);
  }

  /** Resolves when there may be room again. Another sender may take it first, so ask `hasRoom` anew. */
  news(): Promise<void> {
    return this.#traffic.ledger.changed();
  }

  /** Resolves when every packet sent has its outcome. */
  async drained(): Promise<void> {
    while (this.tally.inFlight > 0) await this.news();
  }

  /** Each packet's id becomes its place in `batch`, which is free for reuse on return. */
  send(
    batch: Batch,
    partition: number,
    onOutcome: (outcome: Outcome) => void,
    options: SendOptions = {},
  ): void {
    const { ledger, counters } = this.#traffic;
    const { from, to, directed, plane, program } = this.route;
    const { recordWire, trace, onArrival } = options;
    this.#followLeases();
    const ticket = new Ticket(batch, onArrival);
    if (this.#inWindow.size === 0) this.#lastNewsMs = ledger.clockMs;
    this.#inWindow.add(ticket);
    this.#windowUsed += ticket.cost;
    this.tally.sent(batch.count);
    counters.total.sent(batch.count);

    const addressing = { from, to: directed ? to : '', directed, partition, forcedPlane: plane, recordWire };
    ledger.send(
      {
        ...addressing,
        generation: this.#generation,
        fromEndpoint: program === 'endpoint',
        trace: trace ? { hops: [] } : undefined,
      },
      batch,
      {
        ticket,
        tally: this.tally,
        delayMs: this.#traffic.delayOn(this.route),
        onOutcome: (outcome) => {
          this.#settle(ticket, outcome);
          onOutcome(outcome);
        },
      },
    );
  }

  /** Counts packets that were due while there was no room. */
  refuse(packets: number): void {
    this.tally.refused(packets);
    this.#traffic.counters.refused(this.route, packets);
  }

  /**
   * When replicas have come or gone, the sender waits for the packets that it has in flight, so that none is
   * overtaken by one that takes another replica. Returns false while it waits.
   */
  #followLeases(): boolean {
    const { fabric, ledger } = this.#traffic;
    if (this.#generation === fabric.routes.generation) return true;
    this.#handOverAtMs ??= ledger.clockMs + HAND_OVER_MS;
    if (this.#inWindow.size > 0 && ledger.clockMs < this.#handOverAtMs) return false;
    this.#handOverAtMs = undefined;
    this.#generation = fabric.routes.generation;
    this.partitions = fabric.routes.partitions;
    this.#clearWindow();
    return true;
  }

  #clearWindow(): void {
    this.#inWindow.clear();
    this.#windowUsed = 0;
  }

  #settle(ticket: Ticket, outcome: Outcome): void {
    if (outcome.message) this.#lastNewsMs = this.#traffic.ledger.clockMs;
    if (ticket.unsettled === 0 && this.#inWindow.delete(ticket)) this.#windowUsed -= ticket.cost;
    this.tally.settled(outcome);
    addNotices(this.tally.notices, this.#traffic.topology, outcome, !this.route.program);
    this.#traffic.counters.settled(this.route, outcome);
  }
}
