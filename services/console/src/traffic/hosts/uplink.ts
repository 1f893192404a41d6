import { FormatError } from '@underpass/codecs';
import { Batch, classify, type Packet } from '@underpass/dataplane';
import { forEachPacket, loadPackets, type Message, PACKET_HEADER_SIZE } from '@underpass/fabric';
import { PacketStreamReader } from '@underpass/fabric/packet-stream';
import { tracePacket } from '../packets/journey.ts';
import { Sender } from '../sender.ts';
import type { Traffic } from '../traffic.ts';
import { type Host, isBehind } from './host-table.ts';
import { IcmpErrors } from './icmp-errors.ts';
import type { PacketWatches } from './packet-watches.ts';
import { sendIfControl } from './underlay.ts';

/** The packets for one partition, with the bytes that each came as. */
interface Outgoing {
  readonly batch: Batch;
  readonly records: Uint8Array[];
}

/** Sends what a host's kernel hands down into the testbed, and passes on what comes out. */
export class Uplink {
  readonly #traffic: Traffic;
  readonly #watches: PacketWatches;
  readonly #host: Host;
  readonly #sender: Sender;
  readonly #errors: IcmpErrors;
  readonly #loaded = new Batch();

  constructor(traffic: Traffic, watches: PacketWatches, host: Host) {
    this.#traffic = traffic;
    this.#watches = watches;
    this.#host = host;
    this.#sender = new Sender(
      traffic,
      { from: host.site, directed: false, program: host.underlay ? 'endpoint' : 'host' },
      host.tally,
    );
    this.#errors = new IcmpErrors(traffic, host);
  }

  /** Reads only while there is credit, so a host that sends too fast fills its own device's queue. */
  async carry(stream: AsyncIterable<Uint8Array>): Promise<void> {
    const reader = new PacketStreamReader();
    for await (const chunk of stream) {
      const packets = reader.take(chunk);
      if (packets === undefined) continue;
      while (!this.#sender.hasRoom()) await this.#sender.news();
      this.#send(packets);
    }
  }

  #send(packets: Uint8Array): void {
    const byPartition = new Map<number, Outgoing>();
    const flush = (): void => {
      for (const [partition, { batch, records }] of byPartition) {
        this.#sender.send(batch, partition, () => {}, {
          onArrival: (message) => this.#arrive(message, records),
        });
      }
      byPartition.clear();
    };
    this.#traffic.arena.reset();
    forEachPacket(packets, (_id, start, end) => {
      const record = packets.subarray(start - PACKET_HEADER_SIZE, end);
      const packet = this.#load(record);
      if (this.#host.underlay && sendIfControl(this.#traffic.fabric, this.#host.site, packet)) return;
      const isTraced =
        this.#watches.size > 0 &&
        this.#watches.offer(this.#host, packet, () => {
          flush();
          const onArrival = (message: Message): void => this.#arrive(message, [record]);
          return tracePacket(this.#traffic, this.#sender, packet, onArrival);
        });
      if (isTraced) return;
      const partition = this.#sender.partitionOf(packet);
      const outgoing = byPartition.get(partition) ?? { batch: new Batch(), records: [] };
      byPartition.set(partition, outgoing);
      outgoing.batch.add(packet);
      outgoing.records.push(record);
    });
    flush();
  }

  /** A packet that is not sound IP still travels: the encapsulator says what is wrong with it. */
  #load(record: Uint8Array): Packet {
    this.#loaded.clear();
    loadPackets(record, this.#traffic.arena, this.#loaded);
    const [packet] = this.#loaded.packets();
    if (
      !packet ||
      (packet.checksum !== 'final' && packet.checksum !== 'partial') ||
      packet.innerNetwork !== 0
    ) {
      throw new FormatError("a packet's descriptor is not one that a host can send");
    }
    classify(packet);
    return packet;
  }

  /** The last hop. Its verdicts join the message before the ledger reads it, so each packet still ends once. */
  #arrive(message: Message, records: readonly Uint8Array[]): void {
    const { envelope } = message;
    const { arena, hosts, counters } = this.#traffic;
    const refusals = hosts.deliver(message);
    const sent = (id: number): Packet | undefined => {
      arena.reset();
      return records[id] && this.#load(records[id]);
    };
    for (const { id, reason } of refusals.size > 0 && !this.#host.underlay ? envelope.verdicts : []) {
      const merged = reason === 'merged' ? sent(id) : undefined;
      const host = merged && hosts.receiverOf(envelope.to, merged);
      if (merged && (!host || isBehind(host))) refusals.set(id, host ? 'queue-full' : 'no-host');
    }
    for (const { id, reason } of envelope.verdicts) if (reason !== 'merged') refusals.delete(id);
    for (const [id, reason] of refusals) {
      envelope.verdicts.push({ id, reason });
      envelope.trace?.hops.push({ service: 'console', site: envelope.to, step: 'deliver', count: 0, reason });
      counters.droppedAt(envelope.to, reason);
    }
    this.#errors.report(envelope, sent);
  }
}
