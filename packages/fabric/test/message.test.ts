import { fromHex, toHex } from '@support/bytes.ts';
import { mutationRuns, mutationsOf } from '@support/mutation.ts';
import { FormatError } from '@underpass/codecs';
import { Arena, Batch, DROP_REASONS, PLANE_NAMES } from '@underpass/dataplane';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { newEnvelope } from '../src/envelope.ts';
import { decodeMessage, encodeMessage } from '../src/message.ts';
import { loadPackets } from '../src/packets.ts';
import { subjectToken } from '../src/subjects.ts';

const arena = new Arena();

// Worked out from the layout in docs/reference/fabric.md.
const VECTOR = `
  01 03 07 0000002a  0002 6162  0004 77657374  0004 65617374  00 06
  00000001 00000009 01
  00000001 00000008 0004 6c6f7374
  00000000
  00000001 00000009 00000002 beef
  00000000
  00000009 00000006  01 01 0002 0002 0000 0000  600102030405`;

test('writes the documented layout', () => {
  const batch = new Batch();
  const packet = arena.load(fromHex('600102030405'), 'ipv6', 9);
  packet.setPartial(packet.start + 2, 2);
  batch.add(packet);
  const envelope = newEnvelope({
    job: 42,
    replyTo: 'ab',
    partition: 7,
    from: 'west',
    to: 'east',
    directed: true,
    recordWire: true,
    plane: 'gue',
    otherPlanes: [{ id: 9, plane: 'lisp' }],
    verdicts: [{ id: 8, reason: 'lost' }],
    wire: [{ id: 9, bytes: fromHex('beef') }],
  });
  expect(toHex(encodeMessage(envelope, batch))).toBe(toHex(fromHex(VECTOR)));
  expect(decodeMessage(fromHex(VECTOR)).envelope).toEqual(envelope);
});

test('carries any envelope and packets, from any offset in a buffer', () => {
  const id = fc.nat(0xffffffff);
  const frames = fc.array(fc.record({ id, bytes: fc.uint8Array() }));
  const envelopes = fc.record({
    job: id,
    replyTo: fc.string(),
    from: fc.string({ unit: 'grapheme' }),
    probe: fc.boolean(),
    forcedPlane: fc.constantFrom(undefined, ...PLANE_NAMES),
    verdicts: fc.array(fc.record({ id, reason: fc.constantFrom('merged', ...Object.keys(DROP_REASONS)) })),
    replies: frames,
    wire: frames,
  });
  const packets = fc.array(fc.record({ id, bytes: fc.uint8Array({ maxLength: 2000, size: 'max' }) }));
  fc.assert(
    fc.property(envelopes, packets, fc.nat(7), (fields, sent, offset) => {
      arena.reset();
      const [batch, loaded] = [new Batch(), new Batch()];
      for (const { id, bytes } of sent) batch.add(arena.load(bytes, 'ethernet', id));
      const bytes = new Uint8Array(
        Buffer.concat([Buffer.alloc(offset), encodeMessage(newEnvelope(fields), batch)]),
      );
      arena.reset();
      const message = decodeMessage(bytes.subarray(offset));
      loadPackets(message.packets, arena, loaded);
      expect(message.envelope).toEqual(newEnvelope(fields));
      expect(loaded.packets().map((packet) => [packet.id, toHex(packet.bytes())])).toEqual(
        sent.map(({ id, bytes }) => [id, toHex(bytes)]),
      );
    }),
    { numRuns: 50 },
  );
});

test('a damaged message is read or refused, with no other error', () => {
  let refused = 0;
  fc.assert(
    fc.property(mutationsOf([fromHex(VECTOR)]), (bytes) => {
      arena.reset();
      try {
        loadPackets(decodeMessage(bytes).packets, arena, new Batch());
      } catch (error) {
        if (!(error instanceof FormatError)) throw error;
        refused++;
      }
    }),
    mutationRuns(3000),
  );
  expect(refused).toBeGreaterThan(100);
});

test('any name becomes one token of its own', () => {
  const names = [
    'a.b',
    'a b',
    '*',
    '>',
    '',
    'a_b',
    '_',
    'é',
    '\ud800',
    '\ud801',
    'a\r\nPUB x 0',
    'West',
    'west',
  ];
  const tokens = names.map(subjectToken);
  expect(new Set(tokens).size).toBe(names.length);
  for (const token of tokens) expect(token).toMatch(/^[\w-]+$/);
});
