import { Arena, Batch, MAX_PACKET_LENGTH } from '@underpass/dataplane';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encodePackets, loadPackets, PacketStreamReader } from '../src/packet-stream.ts';

const arena = new Arena();

function streamOf(payloads: Uint8Array[]) {
  const batch = new Batch();
  arena.reset();
  for (const payload of payloads) batch.add(arena.load(payload, 'ipv4', 0));
  return encodePackets(batch);
}

test('a packet lies on the stream as the docs say, so that other releases can read it', () => {
  const batch = new Batch();
  const packet = arena.load(new Uint8Array(60).fill(0xee), 'ipv6', 0);
  packet.setPartial(packet.start + 40, 16);
  packet.segmentSize = 1428;
  batch.add(packet);
  const header = '00000000 0000003c 01 01 0028 0010 0594 0000'.replaceAll(' ', '');
  expect(Buffer.from(encodePackets(batch)).toString('hex')).toBe(header + 'ee'.repeat(60));
});

test('the same packets come out wherever the chunks end', () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1 });
  fc.assert(
    fc.property(fc.array(fc.uint8Array({ maxLength: 70 })), sizes, (payloads, cuts) => {
      const stream = streamOf(payloads);
      const reader = new PacketStreamReader();
      const received = new Batch();
      for (let at = 0, turn = 0; at < stream.length; at += cuts[turn++ % cuts.length]) {
        const packets = reader.take(stream.subarray(at, at + cuts[turn % cuts.length]));
        if (packets) loadPackets(packets, arena, received);
      }
      expect(received.packets().map((packet) => packet.bytes())).toEqual(payloads);
    }),
  );
});

test('a length over the limit is refused before its bytes are held', () => {
  const header = Buffer.alloc(18);
  header.writeUInt32BE(MAX_PACKET_LENGTH, 4);
  expect(new PacketStreamReader().take(header)).toBeUndefined();
  header.writeUInt32BE(MAX_PACKET_LENGTH + 1, 4);
  expect(() => new PacketStreamReader().take(header)).toThrow('over the limit of 524288 bytes');
});
