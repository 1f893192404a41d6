import { Batch, type Packet } from '@underpass/dataplane';
import { type Envelope, type Message, newEnvelope } from './envelope.ts';
import { packedSize, writePackets } from './packets.ts';
import { takeVerdicts } from './verdicts.ts';

/** Packets taken out of a message, to go on later or elsewhere. They no longer depend on the arena. */
export interface Parcel extends Message {
  /** In bytes. */
  readonly size: number;
  /** Input packets, however many pieces each is in. */
  readonly count: number;
}

function divide<Item>(items: Item[], leaves: (item: Item) => boolean): [staying: Item[], leaving: Item[]] {
  return [items.filter((item) => !leaves(item)), items.filter(leaves)];
}

function splitEnvelope(envelope: Envelope, ids: ReadonlySet<number>): Envelope {
  const part = newEnvelope(envelope);
  const leaves = ({ id }: { id: number }): boolean => ids.has(id);
  [envelope.otherPlanes, part.otherPlanes] = divide(envelope.otherPlanes, leaves);
  [envelope.verdicts, part.verdicts] = divide(envelope.verdicts, leaves);
  [envelope.replies, part.replies] = divide(envelope.replies, leaves);
  [envelope.wire, part.wire] = divide(envelope.wire, leaves);
  return part;
}

function splitBatch(batch: Batch, ids: ReadonlySet<number>): Uint8Array {
  const leaving = new Batch();
  const all = batch.packets();
  batch.count = 0;
  for (const packet of all) (ids.has(packet.id) ? leaving : batch).add(packet);
  const packets = new Uint8Array(packedSize(leaving));
  writePackets(leaving, packets);
  return packets;
}

/** Takes the chosen packets out of a message, with their other pieces and all that is known about them. */
export function setAside(envelope: Envelope, batch: Batch, choose: (packet: Packet) => boolean): Parcel {
  takeVerdicts(envelope, batch);
  const chosen = batch.packets().filter((packet) => choose(packet));
  const ids = new Set(chosen.map((packet) => packet.id));
  const packets = splitBatch(batch, ids);
  return { envelope: splitEnvelope(envelope, ids), packets, size: packets.length, count: ids.size };
}
