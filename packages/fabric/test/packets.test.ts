import { toHex } from '@support/bytes.ts';
import { Arena, Batch } from '@underpass/dataplane';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { lineUp, loadInPlace, loadPackets, packedSize, writePackets } from '../src/packets.ts';

const arena = new Arena(1 << 20);

function written(batch) {
  const bytes = new Uint8Array(packedSize(batch));
  writePackets(batch, bytes);
  return bytes;
}

/** Each is partial, and has an inner header, at its last two bytes. */
function batchOf(contents) {
  const batch = new Batch();
  for (const [id, bytes] of contents.entries()) {
    const packet = arena.load(bytes, 'ipv6', id);
    packet.setPartial(packet.end - 2, 0);
    packet.innerNetwork = packet.end - 2;
    batch.add(packet);
  }
  return batch;
}

const loaded = (load, bytes) => {
  const batch = new Batch();
  load(bytes, arena, batch);
  return batch;
};

test('however packets lie, are lined up, trimmed or left out, they are written as each is alone', () => {
  const packets = fc.array(
    fc.record({
      bytes: fc.uint8Array({ minLength: 4, maxLength: 300 }),
      stays: fc.boolean(),
      pulled: fc.nat(1),
    }),
  );
  fc.assert(
    fc.property(packets, fc.constantFrom(loadPackets, loadInPlace), fc.boolean(), (sent, load, linesUp) => {
      arena.reset();
      const kept = new Batch();
      for (const packet of loaded(load, written(batchOf(sent.map(({ bytes }) => bytes)))).packets()) {
        expect(toHex(packet.bytes())).toBe(toHex(sent[packet.id].bytes));
        packet.start += sent[packet.id].pulled;
        if (sent[packet.id].stays) kept.add(packet);
      }
      const alone = kept.packets().map((packet) => {
        const one = new Batch();
        one.add(packet);
        return toHex(written(one));
      });
      if (linesUp) lineUp(kept, arena);
      expect(toHex(written(kept))).toBe(alone.join(''));
    }),
  );
});

test('packets that pass through unchanged are not copied one by one', () => {
  arena.reset();
  const message = written(batchOf(new Array(100).fill(new Uint8Array(60).fill(7))));
  const copies = [vi.spyOn(Uint8Array.prototype, 'set'), vi.spyOn(arena, 'copy')];
  const batch = loaded(loadInPlace, message);
  lineUp(batch, arena);
  const out = written(batch);
  const counts = copies.map(({ mock }) => mock.calls.length);
  vi.restoreAllMocks();
  expect([counts, out]).toEqual([[2, 0], message]);
});

test.each([loadPackets, loadInPlace])(
  'a message that the arena has no room for is queue-full (%#)',
  (load) => {
    arena.reset();
    const message = written(batchOf([new Uint8Array(300_000), new Uint8Array(300_000)]));
    const batch = loaded(load, message);
    expect([batch.count, batch.verdictAt(0), batch.verdictAt(1)]).toEqual([0, 'queue-full', 'queue-full']);
  },
);
