import { Batch, Nic, type Packet } from '@underpass/dataplane';
import { deferredOffset, insertChecksum, sumOnInput } from '@underpass/underlay';
import { arena, countAccepted, Hosts, loadCopies, type Setup } from './hosts.ts';
import { makePacket } from './packets.ts';
import { Stopwatch } from './stopwatch.ts';

const BATCH_BYTES = 512 * 1024;
const MOST_PACKETS = 64;

/** Sends one setup's packets from host to host, and reads each party's meter and stopwatch. */
export class CostTrial {
  readonly #hosts: Hosts;
  readonly #senderNic: Nic;
  readonly #receiverNic: Nic;
  readonly #packet: Uint8Array;
  readonly #count: number;
  readonly #batches = [new Batch(), new Batch(), new Batch()] as const;
  readonly #watches = {
    senderHost: new Stopwatch(),
    senderNic: new Stopwatch(),
    receiverNic: new Stopwatch(),
    receiverHost: new Stopwatch(),
  };
  #sent = 0;
  /** Of the outer IP packet. */
  frameLength = 0;

  constructor(setup: Setup, size: number) {
    this.#hosts = new Hosts(setup);
    this.#senderNic = new Nic(arena, this.#hosts.sender.nic);
    this.#receiverNic = new Nic(arena, this.#hosts.receiver.nic);
    this.#packet = makePacket({ size });
    this.#count = Math.min(MOST_PACKETS, Math.ceil(BATCH_BYTES / size));
  }

  /** Throws unless every packet arrives sound: the cost of a wrong answer is of no interest. */
  runRound(): void {
    const count = this.#count;
    const packets = loadCopies(this.#packet, count);
    const [wrapped, frames, delivered] = this.#batches;
    for (const batch of this.#batches) batch.clear();
    this.#watches.senderHost.time(count, () => this.#hosts.encapsulate(packets, wrapped));
    this.#watches.senderNic.time(count, () => {
      for (let index = 0; index < wrapped.count; index++) this.#senderNic.transmit(wrapped.at(index), frames);
    });
    this.frameLength = frames.at(0).length;
    this.#watches.receiverNic.time(count, () => {
      for (let index = 0; index < frames.count; index++) this.#receive(frames.at(index));
    });
    this.#watches.receiverHost.time(count, () => this.#hosts.decapsulate(frames, delivered));
    if (frames.count < count || countAccepted(delivered) !== frames.count) {
      throw new Error(`a packet sent by ${this.technique} did not arrive sound`);
    }
    this.#sent += count;
  }

  /** As the sending host chose it. */
  get technique(): string {
    const { technique } = this.#hosts.encapsulator.plan;
    return this.#hosts.sender.nic.zeroPass ? `zero-pass + ${technique}` : technique;
  }

  /** For one packet. */
  costs(): Record<string, number> {
    const meters = {
      senderHost: this.#hosts.encapsulator.meter,
      senderNic: this.#senderNic.meter,
      receiverNic: this.#receiverNic.meter,
      receiverHost: this.#hosts.decapsulator.meter,
    };
    return Object.fromEntries([
      ...Object.entries(meters).map(([party, { bytes }]) => [`${party}Bytes`, bytes / this.#sent]),
      ...Object.entries(this.#watches).map(([party, { bestNs }]) => [`${party}Ns`, bestNs]),
    ]);
  }

  #receive(frame: Packet): void {
    const { meter } = this.#receiverNic;
    if (frame.checksum !== 'deferred') {
      this.#receiverNic.receive(frame);
      return;
    }
    sumOnInput(frame, meter);
    insertChecksum(frame, deferredOffset(frame), meter);
  }
}
