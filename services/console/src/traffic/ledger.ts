import type { Batch } from '@underpass/dataplane';
import {
  answerDrains,
  type Envelope,
  type Fabric,
  forEachPacket,
  type Inbox,
  LOST_AFTER_MS,
  MAX_BYTES_IN_FLIGHT,
  type Message,
  newEnvelope,
  openInbox,
  sendMessage,
} from '@underpass/fabric';
import type { Tally } from '../tally.ts';
import type { Outcome, Ticket } from './ticket.ts';

export type Addressing = Pick<Envelope, 'from'> &
  Partial<
    Pick<
      Envelope,
      'to' | 'directed' | 'partition' | 'generation' | 'forcedPlane' | 'recordWire' | 'fromEndpoint' | 'trace'
    >
  >;

export interface Entry {
  readonly ticket: Ticket;
  /** Counts what arrives for the ticket after it has closed. */
  readonly tally: Tally;
  /** How much longer than usual the packets may take. */
  readonly delayMs: number;
  onOutcome(outcome: Outcome): void;
}

const TICK_MS = 100;
/**
 * Once a replica has failed, batches that were under way get this long, besides their link's delay. A frozen
 * replica that wakes may still send some on, and they must not be delivered behind the packets that followed them.
 */
const AFTER_FAILURE_MS = 300;
const REMEMBERED_TICKETS = 16_384;

/** The console's account of every batch in the testbed: each packet ends exactly once. */
export class Ledger {
  bytesInFlight = 0;
  /** Advances only while the process runs, so that a stall of the console loses no packet. */
  clockMs = 0;
  /** During the warm-up, takes each batch in place of the other services. */
  detour: ((envelope: Envelope, batch: Batch) => void) | undefined;
  readonly #fabric: Fabric;
  readonly #inbox: Inbox;
  readonly #open = new Map<number, Entry & { deadline: number; readonly generation: number }>();
  readonly #closed = new Array<{ job: number; tally: Tally; expired: boolean } | undefined>(
    REMEMBERED_TICKETS,
  );
  readonly #timer = setInterval(() => this.#tick(), TICK_MS).unref();
  #waiting: (() => void)[] = [];
  #job = 0;

  /** `deliverFrames` takes the frames for a program that has replaced a site, and says what became of them. */
  constructor(fabric: Fabric, deliverFrames: (message: Message) => Message) {
    this.#fabric = fabric;
    this.#inbox = openInbox(fabric, (arrived) => {
      const message = arrived.envelope.toEndpoint ? deliverFrames(arrived) : arrived;
      // Control frames come here only to reach such a program, and have no ticket.
      if (!message.envelope.probe) this.#receive(message);
    });
    answerDrains(fabric, (generation) =>
      [...this.#open.values()].some((entry) => entry.generation < generation),
    );
  }

  get inboxName(): string {
    return this.#inbox.name;
  }

  get hasRoom(): boolean {
    return this.bytesInFlight < MAX_BYTES_IN_FLIGHT;
  }

  /** Resolves at the next outcome or tick. */
  changed(): Promise<void> {
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  /** If the broker is away the batch is lost like any other, at its deadline, which also paces the sender. */
  send(addressing: Addressing, batch: Batch, entry: Entry): void {
    this.#job = (this.#job + 1) >>> 0;
    const envelope = newEnvelope({ ...addressing, job: this.#job, replyTo: this.#inbox.name });
    this.#open.set(this.#job, {
      ...entry,
      deadline: this.clockMs + LOST_AFTER_MS + entry.delayMs,
      generation: envelope.generation,
    });
    this.bytesInFlight += entry.ticket.cost;
    if (this.detour) this.detour(envelope, batch);
    else sendMessage(this.#fabric, envelope.fromEndpoint ? 'nic' : 'encapsulator', envelope, batch);
  }

  close(): void {
    clearInterval(this.#timer);
    this.#inbox.stop();
  }

  #receive(message: Message): void {
    const { job } = message.envelope;
    const entry = this.#open.get(job);
    if (entry === undefined) this.#discard(message);
    else this.#settle(job, entry, entry.ticket.settle(message));
  }

  #settle(job: number, entry: Entry, outcome: Outcome): void {
    if (entry.ticket.unsettled === 0) {
      this.#open.delete(job);
      this.#closed[job % REMEMBERED_TICKETS] = { job, tally: entry.tally, expired: !outcome.message };
      this.bytesInFlight -= entry.ticket.cost;
    }
    entry.tally.duplicate += outcome.repeats;
    this.#wake();
    entry.onOutcome(outcome);
  }

  #discard({ envelope, packets }: Message): void {
    const closed = this.#closed[envelope.job % REMEMBERED_TICKETS];
    if (closed?.job !== envelope.job) return;
    const ids = new Set(envelope.verdicts.map(({ id }) => id));
    forEachPacket(packets, (id) => ids.add(id));
    closed.tally[closed.expired ? 'late' : 'duplicate'] += ids.size;
  }

  #tick(): void {
    this.clockMs += TICK_MS;
    for (const [job, entry] of this.#open) {
      if (entry.generation < this.#fabric.routes.revokedIn) {
        entry.deadline = Math.min(entry.deadline, this.clockMs + AFTER_FAILURE_MS + entry.delayMs);
      }
      if (entry.deadline < this.clockMs)
        this.#fabric.guard(() => this.#settle(job, entry, entry.ticket.expire()));
    }
    this.#wake();
  }

  /** The first in line goes last, so that senders take turns at scarce credit. */
  #wake(): void {
    const [first, ...others] = this.#waiting;
    this.#waiting = [];
    for (const resume of others) resume();
    first?.();
  }
}
