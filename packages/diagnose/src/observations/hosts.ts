import type { Address } from './address.ts';
import type { Capture } from './capture.ts';
import { type Direction, NEVER, type Stream } from './model.ts';
import type { FlowKind } from './sighting.ts';
import { entryOf } from './tally.ts';

/** What one capture shows of an inner address. */
export class Host {
  /** The streams that it sent through tunnels. */
  readonly sent: Stream[] = [];
  /** When it last answered a tunnelled request of each kind. */
  readonly answeredAt: Partial<Record<FlowKind, number>> = {};
  /** Its own network looked for it in vain, or a router said that it could not be reached. */
  isAbsent = false;
  /** The capturing host sent packets from this address which it had not received, so the address is its own. */
  isLocal = false;

  get hasAnswered(): boolean {
    return Object.keys(this.answeredAt).length > 0;
  }

  /** The stream in which it was last heard. */
  get latest(): Stream | undefined {
    return this.sent.reduce<Stream | undefined>(
      (latest, stream) => (latest && latest.lastPacket > stream.lastPacket ? latest : stream),
      undefined,
    );
  }
}

const STRANGER = new Host();

/** The flows of one capture, arranged as the rules look them up. */
export class Hosts {
  /** The streams that were seen outside any tunnel. */
  readonly bare: Stream[] = [];
  readonly #hosts = new Map<Address, Host>();
  readonly #streams = new Map<Direction, Stream[]>();

  constructor(capture: Capture) {
    for (const flow of capture.flows) {
      for (let stream = flow.streams; stream; stream = stream.next) {
        if (stream.direction) this.#takeTunnelled(stream, stream.direction);
        else this.#takeBare(stream);
      }
    }
    for (const streams of [this.bare, ...this.#streams.values()])
      streams.sort((a, b) => a.firstPacket - b.firstPacket);
    for (const { innerErrors } of capture.directions) {
      for (const { refusal, target } of innerErrors) if (refusal === 'host') this.#at(target).isAbsent = true;
    }
  }

  of(address: Address): Host {
    return this.#hosts.get(address) ?? STRANGER;
  }

  /** In the order in which they began. */
  streamsIn(direction: Direction): readonly Stream[] {
    return this.#streams.get(direction) ?? [];
  }

  #at(address: Address): Host {
    return entryOf(this.#hosts, address, () => new Host());
  }

  #takeTunnelled(stream: Stream, direction: Direction): void {
    entryOf(this.#streams, direction, () => []).push(stream);
    direction.isOneSided ||= stream.hearsPeer && !direction.isProven && stream.opposites().length === 0;
    if (stream.isCarrier) return;
    const host = this.#at(stream.source);
    host.sent.push(stream);
    const { kind } = stream.flow;
    if (stream.answers > 0) host.answeredAt[kind] = Math.max(host.answeredAt[kind] ?? NEVER, stream.lastTime);
  }

  #takeBare(stream: Stream): void {
    this.bare.push(stream);
    const { flow, heading } = stream;
    if (heading === 'out' && stream.copies().every((copy) => copy.heading !== 'in'))
      this.#at(stream.source).isLocal = true;
    const isInVain = flow.kind === 'neighbour' && stream.requests > 0 && stream.opposites().length === 0;
    if (isInVain && stream.copies().every((copy) => !copy.direction)) this.#at(stream.target).isAbsent = true;
  }
}
