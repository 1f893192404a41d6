// Damaged packets must end as a packet or a verdict: never an exception, and never a look at a neighbour.
import { concat, fromHex, pattern, toHex } from '@support/bytes.ts';
import { arena, bytesOf, kindOf, path, site, verdictsOf } from '@support/engine.ts';
import { mutationRuns, mutationsOf } from '@support/mutation.ts';
import { ethernet, ipv4, ipv6, raw, tcp, udp } from '@support/packets.ts';
import {
  Batch,
  Decapsulator,
  Merger,
  Nic,
  PAYLOAD_KINDS,
  PLANE_NAMES,
  RECEIVE_MODES,
} from '@underpass/dataplane';
import fc from 'fast-check';
import { expect, test } from 'vitest';

const INNERS = [
  ipv4(tcp({ payload: pattern(300), checksum: 'seed' })),
  ipv4(udp({ payload: pattern(300), checksum: 'seed' }), { options: fromHex('8307040a0b0c0d00') }),
  ipv4(raw(132, fromHex('03e807d0 00000001 00000000 0b000004'))),
  ipv6(tcp({ payload: pattern(300), checksum: 'seed' }), {
    extension: { type: 0, bytes: fromHex('2c00010400000000 0600000000000001') },
  }),
  ipv6(udp({ payload: pattern(5) })),
];
const RICH = {
  rco: true,
  greChecksum: true,
  groupPolicy: 1,
  ioam: { nodeId: 1, slots: 2 },
  geneveOptions: [{ class: 1, type: 0x81, data: pattern(4) }],
  gue: { checksum: true, crc: true, natChecksum: true, fragment: true, hmac: { keyId: 1, key: pattern(9) } },
};
const SETTINGS = [{ udpChecksum: false }, { rco: true, nic: { tso: true, rx: 'unnecessary' } }, RICH];

const OUTERS = PLANE_NAMES.flatMap((plane) =>
  SETTINGS.flatMap((settings) =>
    [4, 6].flatMap((family) =>
      INNERS.flatMap((inner) => path(plane, { settings, family, mtu: 300 }).send(inner).wire),
    ),
  ),
);

/** The arena around the packet is filled with `filler`, so a read outside it changes the result. */
function receive(bytes, { role, rx, settings, vouched }, filler) {
  arena.reset();
  arena.bytes.fill(filler, 0, 8192);
  const far = site(1, { ...settings, nic: { rx } });
  const [decapsulator, out, merged] = [new Decapsulator(arena, far, { role }), new Batch(), new Batch()];
  const packet = arena.load(bytes, kindOf(bytes), 0);
  new Nic(arena, far.nic).receive(packet);
  // Otherwise the outer checksum would keep nearly all damage from an endpoint's parsers.
  if (vouched) Object.assign(packet, { checksum: 'unnecessary', verified: 1 });
  decapsulator.decapsulate(packet, out);
  new Merger(arena, decapsulator.meter, 'final').merge(out, merged);
  return { delivered: bytesOf(merged).map(toHex), verdicts: verdictsOf(merged) };
}

test('a receiver survives damaged tunnel packets, and reads only their own bytes', () => {
  const receivers = fc.record({
    role: fc.constantFrom('host', 'router', 'observer', 'observer'),
    vouched: fc.boolean(),
    rx: fc.constantFrom(...RECEIVE_MODES),
    settings: fc.constantFrom(...SETTINGS),
  });
  fc.assert(
    fc.property(mutationsOf(OUTERS, 140), receivers, (bytes, receiver) => {
      expect(receive(bytes, receiver, 0x45)).toEqual(receive(bytes, receiver, 0xff));
    }),
    mutationRuns(4000),
  );
});

test('a sender turns any packet into valid tunnel packets or a verdict', () => {
  const samples = [
    ...INNERS,
    ...INNERS.map((packet) => ethernet(packet, { tags: [1] })),
    concat(fromHex('0fc20201 00002aff'), INNERS[0]),
  ];
  const senders = fc.record({
    plane: fc.constantFrom(...PLANE_NAMES),
    settings: fc.constantFrom(...SETTINGS),
    mtu: fc.constantFrom(68, 256, 1500),
    segmentSize: fc.constantFrom(0, 0, 7, 1000),
    kind: fc.constantFrom(undefined, undefined, ...PAYLOAD_KINDS),
  });
  fc.assert(
    fc.property(mutationsOf(samples, 90), senders, (bytes, { plane, settings, mtu, segmentSize, kind }) => {
      const tunnel = path(plane, { settings, mtu });
      tunnel.decapsulator.anyEid = true;
      const { wire, verdicts } = tunnel.send(bytes, { kind, segmentSize });
      expect(wire.length + verdicts.length).toBeGreaterThan(0);
      const received = tunnel.receive(...wire);
      // Compact LISP turns a bad inner checksum into a bad outer one.
      expect(
        received.verdicts.filter(
          (verdict) => !(plane.includes('compact') && verdict === 'bad-outer-checksum'),
        ),
      ).toEqual([]);
    }),
    mutationRuns(4000),
  );
});
